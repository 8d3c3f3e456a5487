//! MCData access tokens.
