//! `<comn-participants-criteria>`, whose meaning TS 24.282 leaves to local policy.
//!
//! ```
//! use mcdata_bodies::criteria::{Criteria, Term};
//!
//! let criteria: Criteria = "medic, org:City Fire, within:48.85;2.35;500".parse()?;
//! assert_eq!(criteria.terms()[0], Term::Tag("medic".into()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::fmt;
use std::str::FromStr;

use crate::location::Point;
use crate::{FunctionalAlias, GroupId, IdError};

/// The longest criteria, in bytes.
pub const MAX_CRITERIA_LEN: usize = 1024;
/// How many terms criteria may have.
pub const MAX_TERMS: usize = 32;

/// Comma-separated terms, all of which must hold. It displays as it was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Criteria {
    text: String,
    terms: Vec<Term>,
}

/// Something that holds for some users.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Term {
    /// `tag:X`, or a bare `X`: the profile has this tag.
    Tag(String),
    /// `org:X`: the profile names this organization.
    Org(String),
    /// `member:GROUP`
    Member(GroupId),
    /// `affiliated:GROUP`
    Affiliated(GroupId),
    /// `alias:URI`: the functional alias is active for the user.
    Alias(FunctionalAlias),
    /// `within:LAT;LON;METRES` of the last reported location.
    Within {
        /// The middle of the circle.
        centre: Point,
        /// Its radius.
        metres: u32,
    },
}

/// Why text is not criteria. A term is shown escaped, so the message is one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CriteriaError {
    /// There is no term, or one has no value.
    #[error("a term of the criteria is empty")]
    Empty,
    /// Longer than [`MAX_CRITERIA_LEN`].
    #[error("the criteria are longer than {MAX_CRITERIA_LEN} bytes")]
    TooLong,
    /// More than [`MAX_TERMS`].
    #[error("the criteria have more than {MAX_TERMS} terms")]
    TooManyTerms,
    /// A term holds a control character.
    #[error("{0:?} holds a control character")]
    Character(String),
    /// What comes before the colon is not known.
    #[error("{0:?} is not a tag:, org:, member:, affiliated:, alias: or within: term")]
    Unknown(String),
    /// A term's group or alias is not an identity.
    #[error("{0:?}: {1}")]
    Identity(String, IdError),
    /// A `within:` term is not a circle on the earth.
    #[error("{0:?} is not within:LAT;LON;METRES, in degrees and whole metres")]
    Circle(String),
}

impl Criteria {
    /// At least one.
    pub fn terms(&self) -> &[Term] {
        &self.terms
    }
}

impl FromStr for Criteria {
    type Err = CriteriaError;

    fn from_str(text: &str) -> Result<Self, CriteriaError> {
        if text.len() > MAX_CRITERIA_LEN {
            return Err(CriteriaError::TooLong);
        }
        if text.split(',').count() > MAX_TERMS {
            return Err(CriteriaError::TooManyTerms);
        }
        Ok(Self {
            terms: text.split(',').map(term).collect::<Result<_, _>>()?,
            text: text.trim().to_owned(),
        })
    }
}

impl fmt::Display for Criteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

fn term(text: &str) -> Result<Term, CriteriaError> {
    let text = text.trim();
    if text.contains(char::is_control) {
        return Err(CriteriaError::Character(text.to_owned()));
    }
    let (kind, value) = text.split_once(':').unwrap_or(("tag", text));
    let identity = |error| CriteriaError::Identity(text.to_owned(), error);
    match (kind.trim_end(), value.trim_start()) {
        (_, "") => Err(CriteriaError::Empty),
        ("tag", tag) => Ok(Term::Tag(tag.to_owned())),
        ("org", name) => Ok(Term::Org(name.to_owned())),
        ("member", group) => group.parse().map(Term::Member).map_err(identity),
        ("affiliated", group) => group.parse().map(Term::Affiliated).map_err(identity),
        ("alias", alias) => alias.parse().map(Term::Alias).map_err(identity),
        ("within", circle) => within(circle).ok_or_else(|| CriteriaError::Circle(text.to_owned())),
        _ => Err(CriteriaError::Unknown(text.to_owned())),
    }
}

fn within(circle: &str) -> Option<Term> {
    let (latitude, rest) = circle.split_once(';')?;
    let (longitude, metres) = rest.split_once(';')?;
    Some(Term::Within {
        centre: Point::from_texts(latitude, longitude)?,
        metres: metres.trim().parse().ok()?,
    })
}
