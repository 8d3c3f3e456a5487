//! Looking users up in a policy.

use mcdata_bodies::McdataId;
use mcdata_bodies::policy::{
    Group, Policy, PolicyError, ProfileIndex, Right, Rights, ServiceConfig, UserProfile,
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

#[test]
fn a_client_selects_a_profile_or_gets_the_pre_selected_or_the_lowest() {
    let numbered = |index, pre_selected| UserProfile {
        index: Some(ProfileIndex(index)),
        pre_selected,
        enabled: index != 9,
        ..reachable_at("tel:+1")
    };
    let chosen = |policy: &Policy, index: Option<u8>| {
        let profile = policy.profile(&id("a"), index.map(ProfileIndex))?;
        profile.index.map(|index| index.0)
    };
    let mut policy = Policy::new(ServiceConfig::default(), Some(UserProfile::default()));
    for index in [3, 2, 9] {
        policy.add_user(id("a"), numbered(index, false)).unwrap();
    }
    assert_eq!(chosen(&policy, None), Some(2));
    policy.add_user(id("a"), numbered(5, true)).unwrap();
    assert_eq!(
        [None, Some(3), Some(4), Some(9)].map(|index| chosen(&policy, index)),
        [Some(5), Some(3), None, None]
    );

    let twice = Err(PolicyError::DefinedTwice("sip:a@x.org".into()));
    assert_eq!(policy.add_user(id("a"), numbered(3, false)), twice);
    assert_eq!(policy.add_user(id("a"), UserProfile::default()), twice);
    assert_eq!(
        policy.add_user(id("a"), numbered(6, true)),
        Err(PolicyError::PreSelectedTwice(id("a")))
    );

    policy.add_user(id("b"), UserProfile::default()).unwrap();
    for user in ["b", "unlisted"] {
        assert!(policy.profile(&id(user), Some(ProfileIndex(4))).is_some());
    }
    assert_eq!(policy.owner_of(&"tel:+1".parse().unwrap()), Some(&id("a")));
    assert_eq!(
        ["tel:+1", "sip:b@x.org", "sip:unlisted@x.org"].map(|id| policy.is_defined(id)),
        [true, true, false]
    );
}
