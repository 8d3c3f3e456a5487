//! MCData message bodies and policy documents.
