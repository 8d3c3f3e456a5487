//! Fills one policy from the documents and the directory.

use mcdata_bodies::policy::{AliasEntry, Group, Policy, PolicyError, ProfileIndex, UserProfile};
use mcdata_bodies::{FunctionalAlias, GroupId, McdataId};

use super::Config;
use super::directory::{self, Directory};
use super::documents::{Documents, Inventory};
use super::error::{ConfigError, Location};
use super::table::{Document, Table};

pub(super) fn load(config: &Config) -> Result<(Policy, Inventory), ConfigError> {
    let documents = config.documents.as_ref().map(Documents::load).transpose()?;
    let Documents {
        service,
        aliases,
        groups,
        users,
        mut inventory,
    } = documents.unwrap_or_default();
    let text = match config.has_directory() {
        true => config
            .directory
            .read("`mcdata init DIR` writes an example")?,
        false => String::new(),
    };
    let toml = Document::parse(&config.directory.path, &text)?;
    let directory = Directory::new(&toml)?;

    let mut builder = Builder {
        policy: Policy::new(directory.service(service)?, directory.default_user()),
        defined: Vec::new(),
    };
    for (id, group, location) in groups {
        builder.add_group(id, group, Origin::Document(location))?;
    }
    for (id, group, table) in directory.groups()? {
        builder.add_group(id, group, Origin::Directory(table))?;
    }
    let local = directory.document_users(users.iter().map(|(id, ..)| id))?;
    let listed = directory.users(&builder.policy)?;
    for (id, mut profile, location) in users {
        // An export may name groups that another server controls.
        profile.implicit_affiliations.retain(|group| {
            let is_known = builder.policy.group(group).is_some();
            if !is_known {
                let why = format!("the implicit affiliation to {group}, which is no group here");
                inventory.passed_over.push((location.file.clone(), why));
            }
            is_known
        });
        let keys = local.get(&id).cloned();
        if let Some(table) = &keys {
            profile = directory::profile(table, profile)?;
        }
        builder.add_user(id, profile, Origin::Document(location), keys)?;
    }
    for (id, profile, table) in listed {
        builder.add_user(id, profile, Origin::Directory(table.clone()), Some(table))?;
    }
    for (id, entry, location) in aliases {
        builder.add_alias(id, entry, Origin::Document(location))?;
    }
    for (id, entry, table) in directory.aliases()? {
        builder.add_alias(id, entry, Origin::Directory(table))?;
    }

    let Builder { policy, .. } = builder;
    // This is what a failed export leaves, and it would lock everybody out.
    if policy.default_user().is_none() && policy.users().len() == 0 {
        return Err(match &config.documents {
            Some(folder) => ConfigError::in_file(
                &folder.path,
                "nobody could log on; there is no user profile here, and no [default-user] or [[user]]",
            ),
            None => ConfigError::in_file(
                &config.directory.path,
                "nobody could log on; add [default-user] or a [[user]]",
            ),
        });
    }
    inventory.passed_over.sort();
    Ok((policy, inventory))
}

enum Origin<'a> {
    Document(Location),
    /// Finding its line takes a scan of the file, so that waits for an error.
    Directory(Table<'a>),
}

impl Origin<'_> {
    fn location(&self) -> Location {
        match self {
            Self::Document(location) => location.clone(),
            Self::Directory(table) => table.location("id"),
        }
    }
}

/// A policy, and where each part of it came from.
struct Builder<'a> {
    policy: Policy,
    defined: Vec<Defined<'a>>,
}

struct Defined<'a> {
    id: String,
    index: Option<ProfileIndex>,
    pre_selected: bool,
    origin: Origin<'a>,
}

impl<'a> Defined<'a> {
    /// A group or an alias, which unlike a user has no profiles.
    fn sole(id: String, origin: Origin<'a>) -> Self {
        Self {
            id,
            index: None,
            pre_selected: false,
            origin,
        }
    }
}

impl<'a> Builder<'a> {
    fn add_group(
        &mut self,
        id: GroupId,
        group: Group,
        origin: Origin<'a>,
    ) -> Result<(), ConfigError> {
        let new = Defined::sole(id.to_string(), origin);
        (self.policy.add_group(id, group)).map_err(|error| self.clash(&new, &error))?;
        self.defined.push(new);
        Ok(())
    }

    /// `keys` is the table that may have given the user public identities.
    fn add_user(
        &mut self,
        id: McdataId,
        profile: UserProfile,
        origin: Origin<'a>,
        keys: Option<Table<'a>>,
    ) -> Result<(), ConfigError> {
        let new = Defined {
            id: id.to_string(),
            index: profile.index,
            pre_selected: profile.pre_selected,
            origin,
        };
        self.policy.add_user(id, profile).map_err(|error| {
            let identities = keys.and_then(|table| table.get("public-identities"));
            match (&error, identities) {
                (PolicyError::IdentityTaken { .. }, Some(value)) => value.error(error),
                _ => self.clash(&new, &error),
            }
        })?;
        self.defined.push(new);
        Ok(())
    }

    /// Comes after all users and groups: a request names any of the three in the same place.
    fn add_alias(
        &mut self,
        id: FunctionalAlias,
        entry: AliasEntry,
        origin: Origin<'a>,
    ) -> Result<(), ConfigError> {
        let new = Defined::sole(id.to_string(), origin);
        let owner = (new.id.parse().ok()).and_then(|identity| self.policy.owner_of(&identity));
        if let Some(owner) = owner.filter(|owner| owner.as_str() != new.id) {
            let (identity, owner) = (new.id.clone(), owner.clone());
            return Err(self.clash(&new, &PolicyError::IdentityTaken { identity, owner }));
        }
        if self.policy.is_defined(&new.id)
            || (self.policy.service.functional_aliases.insert(id, entry)).is_some()
        {
            return Err(self.clash(&new, &PolicyError::DefinedTwice(new.id.clone())));
        }
        self.defined.push(new);
        Ok(())
    }

    /// Says `error` at the new definition, and names the earlier one.
    fn clash(&self, new: &Defined<'_>, error: &PolicyError) -> ConfigError {
        let mut same_id = self.defined.iter().filter(|old| old.id == new.id);
        let earlier = match error {
            PolicyError::DefinedTwice(_) => {
                same_id.find(|old| old.index.zip(new.index).is_none_or(|(a, b)| a == b))
            }
            PolicyError::PreSelectedTwice(_) => same_id.find(|old| old.pre_selected),
            PolicyError::IdentityTaken { .. } => None,
        };
        let other = earlier.map(|old| format!("; the other is at {}", old.origin.location()));
        (new.origin.location()).error(format!("{error}{}", other.unwrap_or_default()))
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::config::settings;

    fn policy(keys: &str) -> Policy {
        let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/export/mcdata.toml");
        let listeners = "sip.listen = ['udp:[::1]:0']\nmsrp.listen = ['tcp:[::1]:0']";
        let text = format!("domain = 'mcx.example'\n{listeners}\n{keys}");
        load(&settings::parse(&file, &text).unwrap()).unwrap().0
    }

    #[test]
    fn documents_and_the_directory_fill_the_same_model() {
        assert_eq!(
            policy("directory = 'local.toml'\ndocuments = 'documents'"),
            policy("directory = 'equivalent.toml'")
        );
    }
}
