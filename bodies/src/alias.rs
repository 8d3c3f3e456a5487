//! The functional aliases that a user's clients have activated (TS 24.282 clause 22.2).

crate::presence::entry! {
    /// A client's hold on one functional alias.
    Activation { alias: crate::FunctionalAlias } in ALIASES;
    /// It has been asked for.
    Activating = "activating",
    /// It holds.
    Activated = "activated",
    /// Its end has been asked for.
    Deactivating = "deactivating",
    /// Others hold the alias, and this user may ask to take it over.
    TakeOverPossible = "take-over-possible",
}
