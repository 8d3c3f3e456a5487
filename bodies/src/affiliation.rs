//! The groups that a user's clients are affiliated to (TS 24.282 clause 8).

crate::presence::entry! {
    /// A client's interest in one group.
    Affiliation { group: crate::GroupId } in AFFILIATIONS;
    /// It has been asked for.
    Affiliating = "affiliating",
    /// It holds.
    Affiliated = "affiliated",
    /// Its end has been asked for.
    Deaffiliating = "deaffiliating",
}
