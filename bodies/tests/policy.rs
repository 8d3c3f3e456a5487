//! Looking users up in a policy.

use mcdata_bodies::McdataId;
use mcdata_bodies::policy::{
    Group, Policy, PolicyError, Right, Rights, ServiceConfig, UserProfile,
};

fn id(name: &str) -> McdataId {
    format!("sip:{name}@x.org").parse().unwrap()
}

fn reachable_at(identity: &str) -> UserProfile {
    UserProfile {
        public_identities: vec![identity.parse().unwrap()],
        ..UserProfile::default()
    }
}

#[test]
fn only_unlisted_users_fall_back_to_the_default() {
    assert_eq!(Policy::default().user(&id("a")), None);
    let mut policy = Policy::new(ServiceConfig::default(), Some(UserProfile::default()));
    let disabled = UserProfile {
        enabled: false,
        ..UserProfile::default()
    };
    policy.add_user(id("b"), disabled).unwrap();
    assert_eq!(policy.user(&id("a")), Some(&UserProfile::default()));
    assert_eq!(policy.user(&id("b")), None);
}

#[test]
fn an_absent_right_is_not_granted_and_is_not_an_explicit_false() {
    let rights = Rights::default().with(Right::Regroup, false);
    assert_eq!(
        (rights.get(Right::Regroup), rights.get(Right::TransmitData)),
        (Some(false), None)
    );
    assert!(!Right::ALL.iter().any(|&right| rights.allows(right)));
}

#[test]
fn an_id_or_public_identity_has_one_owner() {
    let mut policy = Policy::default();
    policy
        .add_user(id("a"), reachable_at("sip:desk@x.org"))
        .unwrap();
    let twice = Err(PolicyError::DefinedTwice("sip:a@x.org".into()));
    assert_eq!(policy.add_user(id("a"), UserProfile::default()), twice);
    assert_eq!(
        policy.add_group("sip:a@x.org".parse().unwrap(), Group::default()),
        twice
    );
    for (user, identity) in [
        ("b", "sip:desk@x.org"),
        ("b", "sip:a@x.org"),
        ("desk", "tel:+1"),
    ] {
        let result = policy.add_user(id(user), reachable_at(identity));
        assert!(
            matches!(result, Err(PolicyError::IdentityTaken { owner, .. }) if owner == id("a"))
        );
    }
    let may = |user, identity: &str| policy.may_register(&id(user), &identity.parse().unwrap());
    assert!(may("a", "sip:a@x.org") && may("a", "sip:desk@x.org"));
    assert!(!may("desk", "sip:desk@x.org") && !may("b", "sip:a@x.org"));
}
