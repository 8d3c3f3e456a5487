//! Reads the 3GPP XML documents of a site.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use mcdata_bodies::policy::document::{Definition, Document};
use mcdata_bodies::policy::{AliasEntry, Group, ServiceConfig, UserProfile};
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};

use super::error::{ConfigError, Location};
use super::folder::Listing;
use super::text::{NamedFile, read_xml};

/// What became of the content of the `documents` folder.
#[derive(Debug, Default)]
pub(crate) struct Inventory {
    /// Each with what it defines.
    pub(crate) read: Vec<(PathBuf, String)>,
    /// Each with the reason, which may concern only a part of the file.
    pub(crate) passed_over: Vec<(PathBuf, String)>,
    /// The elements of the files that were read which have no effect.
    pub(crate) unused_elements: BTreeSet<String>,
}

impl Inventory {
    pub(crate) fn log_passed_over(&self) {
        for (file, reason) in &self.passed_over {
            tracing::warn!(file = %file.display(), reason, "passed over a document");
        }
    }
}

/// What the documents define, and where.
#[derive(Default)]
pub(super) struct Documents {
    pub(super) service: Option<(ServiceConfig, Location)>,
    pub(super) aliases: Vec<(FunctionalAlias, AliasEntry, Location)>,
    pub(super) groups: Vec<(GroupId, Group, Location)>,
    pub(super) users: Vec<(McdataId, UserProfile, Location)>,
    pub(super) inventory: Inventory,
}

impl Documents {
    pub(super) fn load(folder: &NamedFile) -> Result<Self, ConfigError> {
        let listing = Listing::of(folder)?;
        let mut documents = Self::default();
        let passed_over = listing.passed_over.into_iter();
        documents.inventory.passed_over =
            passed_over.map(|(path, why)| (path, why.into())).collect();
        for file in listing.candidates {
            let document = Document::parse(&read_xml(&file)?).map_err(|error| {
                Location::at(&file, error.line, error.element.as_deref()).error(&error)
            })?;
            documents.inventory.unused_elements.extend(document.unused);
            for (line, definition) in document.definitions {
                documents.add(&file, line, definition)?;
            }
        }
        Ok(documents)
    }

    fn add(&mut self, file: &Path, line: usize, definition: Definition) -> Result<(), ConfigError> {
        let at = |element| Location::at(file, line, Some(element));
        let Inventory {
            read, passed_over, ..
        } = &mut self.inventory;
        let (list, what) = match definition {
            Definition::Service(service) => {
                let location = at("service-configuration-info");
                if let Some((_, first)) = &self.service {
                    return Err(location.error(format!(
                        "the service configuration is defined twice; the other is at {first}"
                    )));
                }
                self.service = Some((service, location));
                (read, "the service configuration".to_owned())
            }
            Definition::Alias(id, entry) => {
                let what = format!("functional alias {id}, users: {}", entry.users.len());
                self.aliases.push((id, entry, at("functional-alias-entry")));
                (read, what)
            }
            Definition::User(id, profile) => {
                let what = format!(
                    "profile {} of {id}",
                    profile.index.map_or(0, |index| index.0)
                );
                self.users.push((id, profile, at("mcdata-user-profile")));
                (read, what)
            }
            Definition::Group(id, group) => {
                let what = format!("group {id}, members: {}", group.members.len());
                self.groups.push((id, group, at("list-service")));
                (read, what)
            }
            Definition::GroupOfOtherService(id) => (
                passed_over,
                format!("group {id} has no MCData member or service"),
            ),
            Definition::Other(root) => (passed_over, format!("XML of another kind, <{root}>")),
        };
        list.push((file.to_owned(), what));
        Ok(())
    }
}
