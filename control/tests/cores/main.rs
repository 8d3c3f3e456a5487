//! What a real server cannot be made to show: races between cores, long timers and full tables.

mod aliases;
mod dialog;
mod messages;
mod rig;
mod sessions;
