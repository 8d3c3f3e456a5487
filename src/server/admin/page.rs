//! The files of the status page. They hold no data, so anybody may have them.

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The media type and the text of the file at `path`.
pub(super) fn file(path: &str) -> Option<(&'static str, &'static str)> {
    Some(match path {
        "/" => ("text/html; charset=utf-8", include_str!("page/index.html")),
        "/style.css" => ("text/css; charset=utf-8", include_str!("page/style.css")),
        "/icon.svg" => ("image/svg+xml", include_str!("page/icon.svg")),
        "/actions.js" => (SCRIPT, include_str!("page/actions.js")),
        "/api.js" => (SCRIPT, include_str!("page/api.js")),
        "/charts.js" => (SCRIPT, include_str!("page/charts.js")),
        "/communications.js" => (SCRIPT, include_str!("page/communications.js")),
        "/cores.js" => (SCRIPT, include_str!("page/cores.js")),
        "/dom.js" => (SCRIPT, include_str!("page/dom.js")),
        "/main.js" => (SCRIPT, include_str!("page/main.js")),
        "/rates.js" => (SCRIPT, include_str!("page/rates.js")),
        "/units.js" => (SCRIPT, include_str!("page/units.js")),
        _ => return None,
    })
}
