//! The XML documents that a management server exports: user profiles and the service
//! configuration (TS 24.484), and groups (TS 24.481).

mod group;
mod rules;
mod service;
mod simple;
mod user;

use std::collections::BTreeSet;

use super::{AliasEntry, Group, ServiceConfig, UserProfile};
pub use crate::xml::DocumentError;
use crate::xml::Node;
use crate::{FunctionalAlias, GroupId, McdataId};

const PROFILE: &str = "urn:3gpp:ns:mcdata:user-profile:1.0";
const SERVICE: &str = "urn:3gpp:ns:mcdataServiceConfig:1.0";
const LIST_SERVICE: &str = "urn:oma:xml:poc:list-service";
const COMMON_POLICY: &str = "urn:ietf:params:xml:ns:common-policy";
const GROUP_INFO: &str = "urn:3gpp:ns:mcpttGroupInfo:1.0";
const XDM_EXTENSIONS: &str = "urn:oma:xml:xdm:extensions";
const RESOURCE_LISTS: &str = "urn:ietf:params:xml:ns:resource-lists";
/// Their service configurations have the same root element as ours.
const MCPTT_SERVICE: &str = "urn:3gpp:ns:mcpttServiceConfig:1.0";
const MCVIDEO_SERVICE: &str = "urn:3gpp:ns:mcvideoServiceConfig:1.0";
const NAMESPACES: &[&str] = &[
    PROFILE,
    SERVICE,
    LIST_SERVICE,
    COMMON_POLICY,
    GROUP_INFO,
    XDM_EXTENSIONS,
    RESOURCE_LISTS,
    MCPTT_SERVICE,
    MCVIDEO_SERVICE,
];
const ROOTS: [(&str, &str); 3] = [
    (PROFILE, "mcdata-user-profile"),
    (SERVICE, "service-configuration-info"),
    (LIST_SERVICE, "group"),
];

/// What one file says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Document {
    /// Each with the line on which it starts. A user profile has only one.
    pub definitions: Vec<(usize, Definition)>,
    /// The names of the elements that the model has no place for.
    pub unused: BTreeSet<String>,
}

/// A piece of [`Policy`](super::Policy), or something that is none.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Definition {
    /// The fields that are local policy have their defaults, and the aliases follow it.
    Service(ServiceConfig),
    /// A functional alias of the service configuration.
    Alias(FunctionalAlias, AliasEntry),
    /// One profile of a user. It has no tags, public identities or gateway.
    User(McdataId, UserProfile),
    /// A group.
    Group(GroupId, Group),
    /// A group with no MCData member and no MCData service.
    GroupOfOtherService(GroupId),
    /// XML of another kind, and the name of its root.
    Other(String),
}

impl Document {
    /// Tells the kind by the root element and its namespace. What is nearly one of the three kinds
    /// is an error, and not [`Definition::Other`].
    pub fn parse(text: &str) -> Result<Self, DocumentError> {
        let root = Node::parse(text, NAMESPACES)?;
        let mut unused = BTreeSet::new();
        if !is_root(&root) {
            check_other(&root)?;
            let definitions = vec![(root.line(), Definition::Other(root.name().to_owned()))];
            return Ok(Self {
                definitions,
                unused,
            });
        }
        let definitions = match root.namespace() {
            Some(PROFILE) => vec![(root.line(), user::read(&root)?)],
            Some(SERVICE) => service::read(&root)?,
            _ => group::read(&root)?,
        };
        root.unused(&mut unused);
        Ok(Self {
            definitions,
            unused,
        })
    }

    /// Whether a file that starts like this, whatever its name, is meant as one of the three kinds.
    pub fn is_suggested_by(start: &str) -> bool {
        let is_named = |(namespace, _): &(&str, &str)| start.contains(namespace);
        start.trim_start().starts_with('<') && ROOTS.iter().any(is_named)
    }
}

fn is_root(node: &Node<'_>) -> bool {
    (node.namespace()).is_some_and(|namespace| ROOTS.contains(&(namespace, node.name())))
}

fn check_other(root: &Node<'_>) -> Result<(), DocumentError> {
    if matches!(root.namespace(), Some(MCPTT_SERVICE | MCVIDEO_SERVICE)) {
        return Ok(());
    }
    for (namespace, name) in ROOTS {
        if root.namespace() == Some(namespace) || root.name().eq_ignore_ascii_case(name) {
            return Err(root.error(format!(
                "expected the root <{name}> in the namespace {namespace}"
            )));
        }
    }
    check_not_wrapped(root)
}

fn check_not_wrapped(node: &Node<'_>) -> Result<(), DocumentError> {
    if is_root(node) {
        return Err(node.error("this must be the root element of a file of its own"));
    }
    node.children().iter().try_for_each(check_not_wrapped)
}
