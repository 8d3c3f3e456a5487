//! An MCData client.
