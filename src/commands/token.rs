//! `mcdata token`: issues an access token, for a site with no identity server.

use serde_json::json;

use super::{ConfigFile, Format, now_unix_secs};
use crate::config::Config;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// An MCData ID; `alice` stands for sip:alice@DOMAIN
    user: String,
    /// How long the token is valid: seconds, or a number with s, m, h or d
    #[arg(long, value_name = "TIME", default_value = "24h", value_parser = seconds)]
    lifetime: u64,
    #[command(flatten)]
    config: ConfigFile,
}

pub(super) fn run(args: Args, format: Format) -> anyhow::Result<()> {
    let config = Config::load(&args.config.path)?;
    let user = crate::config::user_id(&args.user, &config.domain)?;
    let expires_unix = now_unix_secs() + args.lifetime;
    let token = config.signer()?.sign(user.as_str(), expires_unix)?;
    let json = json!({ "token": token, "mcdata-id": user.as_str(), "expires-unix": expires_unix });
    Ok(format.print(token, json)?)
}

fn seconds(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = [('s', 1), ('m', 60), ('h', 3_600), ('d', 86_400)]
        .into_iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(suffix)?, unit)))
        .unwrap_or((text, 1));
    match number.parse::<u32>() {
        Ok(number @ 1..) => Ok(u64::from(number) * unit),
        _ => Err("expected a positive time such as 90, 15m, 12h or 30d"),
    }
}
