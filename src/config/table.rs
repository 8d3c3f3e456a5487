//! Reads TOML key by key, so that any error, a broken rule included, names its line and key.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::error::{ConfigError, Location};

/// A parsed file.
pub(super) struct Document<'a> {
    file: &'a Path,
    text: &'a str,
    root: DeTable<'a>,
}

impl<'a> Document<'a> {
    pub(super) fn parse(file: &'a Path, text: &'a str) -> Result<Self, ConfigError> {
        let root = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            syntax_error(file, text, offset, error.message())
        })?;
        Ok(Self {
            file,
            text,
            root: root.into_inner(),
        })
    }

    /// The top level, which may hold only `keys`.
    pub(super) fn root(&self, keys: &[&str]) -> Result<Table<'_>, ConfigError> {
        let place = Place {
            document: self,
            key: String::new(),
            offset: None,
        };
        Table {
            place,
            entries: Some(&self.root),
        }
        .holding_only(keys)
    }
}

fn syntax_error(file: &Path, text: &str, offset: usize, message: &str) -> ConfigError {
    let before = text.get(..offset).unwrap_or(text);
    let start = before.rfind('\n').map_or(0, |at| at + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    let key = line.split_once('=').map(|(key, _)| key.trim().to_owned());
    let location = Location {
        key,
        ..Location::after(file, before.as_bytes())
    };
    // Word processors and web pages put in look-alikes that are hard to see.
    let code = line.split('#').next().unwrap_or_default();
    match code.chars().find(|c| !c.is_ascii()) {
        Some(c) => location.error(format!(
            "{message}; the line holds U+{:04X}, and TOML needs plain quotes and spaces",
            u32::from(c)
        )),
        None => location.error(message),
    }
}

#[derive(Clone)]
struct Place<'a> {
    document: &'a Document<'a>,
    key: String,
    offset: Option<usize>,
}

impl Place<'_> {
    fn child(&self, key: &str, offset: Option<usize>) -> Self {
        let dot = if self.key.is_empty() { "" } else { "." };
        Self {
            document: self.document,
            key: format!("{}{dot}{key}", self.key),
            offset,
        }
    }

    fn location(&self) -> Location {
        let Document { file, text, .. } = self.document;
        let before = |offset| Location::after(file, &text.as_bytes()[..offset]);
        Location {
            file: file.to_path_buf(),
            line: self.offset.and_then(|offset| before(offset).line),
            key: Some(self.key.clone()),
        }
    }
}

/// A table whose keys are all known. One that the file leaves out reads as empty.
#[derive(Clone)]
pub(super) struct Table<'a> {
    place: Place<'a>,
    entries: Option<&'a DeTable<'a>>,
}

impl<'a> Table<'a> {
    pub(super) fn get(&self, key: &str) -> Option<Value<'a>> {
        let value = self.entries?.get(key)?;
        Some(Value::new(self.place.child(key, None), value))
    }

    pub(super) fn require(&self, key: &str) -> Result<Value<'a>, ConfigError> {
        self.get(key)
            .ok_or_else(|| self.location(key).error("this key is required"))
    }

    pub(super) fn optional<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value<'a>) -> Result<T, ConfigError>,
    ) -> Result<Option<T>, ConfigError> {
        self.get(key).as_ref().map(read).transpose()
    }

    /// A boolean that is false if it is left out.
    pub(super) fn flag(&self, key: &str) -> Result<bool, ConfigError> {
        Ok(self.optional(key, Value::boolean)?.unwrap_or(false))
    }

    /// The items of an array; none if it is left out.
    pub(super) fn list<T>(
        &self,
        key: &str,
        read: impl FnMut(&Value<'a>) -> Result<T, ConfigError>,
    ) -> Result<Vec<T>, ConfigError> {
        let items = self.optional(key, Value::items)?.unwrap_or_default();
        items.iter().map(read).collect()
    }

    /// The table under `key`, which may hold only `keys`.
    pub(super) fn table(&self, key: &str, keys: &[&str]) -> Result<Self, ConfigError> {
        match self.get(key) {
            Some(value) => value.table(keys),
            None => Ok(Self {
                place: self.place.child(key, None),
                entries: None,
            }),
        }
    }

    /// Where `key` is, or where the table is that lacks it.
    pub(super) fn location(&self, key: &str) -> Location {
        let absent = || self.place.child(key, self.place.offset);
        self.get(key)
            .map_or_else(absent, |value| value.place)
            .location()
    }

    /// Refuses keys that are reserved for features that do not exist yet.
    pub(super) fn unsupported(&self, keys: &[&str]) -> Result<(), ConfigError> {
        match keys.iter().find_map(|key| self.get(key)) {
            Some(value) => Err(value.error("not supported yet; remove it")),
            None => Ok(()),
        }
    }

    fn holding_only(self, keys: &[&str]) -> Result<Self, ConfigError> {
        let unknown = (self.entries.into_iter().flat_map(|entries| entries.keys()))
            .filter(|key| !keys.contains(&key.get_ref().as_ref()))
            .min_by_key(|key| key.span().start);
        let Some(unknown) = unknown else {
            return Ok(self);
        };
        let name = unknown.get_ref().to_lowercase();
        let likeness =
            |key: &str| strsim::normalized_damerau_levenshtein(&name, &key.to_lowercase());
        let nearest = keys
            .iter()
            .max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
        let message = format!(
            "unknown key; the nearest known one is `{}`",
            nearest.unwrap_or(&"")
        );
        let place = self
            .place
            .child(unknown.get_ref(), Some(unknown.span().start));
        Err(place.location().error(message))
    }
}

/// The value of a key, or an item of it.
pub(super) struct Value<'a> {
    place: Place<'a>,
    value: &'a DeValue<'a>,
}

impl<'a> Value<'a> {
    fn new(place: Place<'a>, value: &'a Spanned<DeValue<'a>>) -> Self {
        let offset = Some(value.span().start);
        Self {
            place: Place { offset, ..place },
            value: value.get_ref(),
        }
    }

    pub(super) fn error(&self, message: impl ToString) -> ConfigError {
        self.place.location().error(message)
    }

    pub(super) fn boolean(&self) -> Result<bool, ConfigError> {
        self.value
            .as_bool()
            .ok_or_else(|| self.expected("true or false"))
    }

    pub(super) fn positive<T: TryFrom<i64>>(&self) -> Result<T, ConfigError> {
        let integer =
            (self.value.as_integer()).ok_or_else(|| self.expected("a positive integer"))?;
        (i64::from_str_radix(integer.as_str(), integer.radix()).ok())
            .filter(|&number| number > 0)
            .and_then(|number| T::try_from(number).ok())
            .ok_or_else(|| {
                self.error(format!(
                    "expected a positive integer below 2^63, found {integer}"
                ))
            })
    }

    /// An integer from 0 to `max`.
    pub(super) fn up_to<T: TryFrom<u64> + PartialOrd + Display>(
        &self,
        max: T,
    ) -> Result<T, ConfigError> {
        let wanted = format!("an integer from 0 to {max}");
        let integer = (self.value.as_integer()).ok_or_else(|| self.expected(&wanted))?;
        (u64::from_str_radix(integer.as_str(), integer.radix()).ok())
            .and_then(|number| T::try_from(number).ok())
            .filter(|number| *number <= max)
            .ok_or_else(|| self.error(format!("expected {wanted}, found {integer}")))
    }

    /// A string that is not empty, without white space around it.
    pub(super) fn string(&self) -> Result<String, ConfigError> {
        self.parse()
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, ConfigError> {
        self.parse_with(str::parse)
    }

    pub(super) fn parse_with<T, E: Display>(
        &self,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<T, ConfigError> {
        match self.value.as_str().map(str::trim) {
            None => Err(self.expected("a string in quotes")),
            Some("") => Err(self.error("the string is empty")),
            Some(text) => parse(text).map_err(|error| self.error(format!("{text:?}: {error}"))),
        }
    }

    pub(super) fn is_list(&self) -> bool {
        self.value.is_array()
    }

    pub(super) fn is_table(&self) -> bool {
        self.value.is_table()
    }

    /// The keys and values of a table whose keys are data.
    pub(super) fn entries(&self) -> Result<Vec<(&'a str, Self)>, ConfigError> {
        let table = (self.value.as_table()).ok_or_else(|| self.expected("a table"))?;
        let entries = table
            .iter()
            .map(|(key, value)| (key.get_ref().trim(), Self::new(self.place.clone(), value)));
        Ok(entries.collect())
    }

    pub(super) fn items(&self) -> Result<Vec<Self>, ConfigError> {
        let array = self.value.as_array().ok_or_else(|| match self.value {
            DeValue::Table(_) => {
                self.error(format!("write [[{}]], with two brackets", self.place.key))
            }
            _ => self.expected("a list in square brackets"),
        })?;
        Ok(array
            .iter()
            .map(|item| Self::new(self.place.clone(), item))
            .collect())
    }

    /// A table that may hold only `keys`.
    pub(super) fn table(&self, keys: &[&str]) -> Result<Table<'a>, ConfigError> {
        let entries = self
            .value
            .as_table()
            .ok_or_else(|| self.expected("a table"))?;
        Table {
            place: self.place.clone(),
            entries: Some(entries),
        }
        .holding_only(keys)
    }

    fn expected(&self, what: &str) -> ConfigError {
        self.error(format!(
            "expected {what}, not a value of type {}",
            self.value.type_str()
        ))
    }
}
