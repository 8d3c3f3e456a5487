//! What the plays fill their steps with: the bodies that SIPp writes, and its checks of what it reads.

use crate::support::steps::step;

/// For the first response to a request outside a dialog.
pub(super) const NEW_TAG: &str = ";tag=callee";

pub(super) fn id(name: &str) -> String {
    format!("sip:{name}@mcx.example")
}

pub(super) fn part(content_type: &str, content: &str) -> String {
    format!("--part\nContent-Type: application/{content_type}\n\n{content}")
}

/// `params` are the elements that the schema has before the client ID.
pub(super) fn info(params: &str, extensions: &str) -> String {
    let document = format!(
        "<mcdatainfo xmlns=\"urn:3gpp:ns:mcdataInfo:1.0\"><mcdata-Params>{params}\
         <mcdata-client-id type=\"Normal\"><mcdataString>[client_id]</mcdataString></mcdata-client-id>\
         <anyExt>{extensions}</anyExt></mcdata-Params></mcdatainfo>"
    );
    part("vnd.3gpp.mcdata-info+xml", &document)
}

pub(super) fn uri_element(name: &str, uri: &str) -> String {
    format!("<{name} type=\"Normal\"><mcdataURI>{uri}</mcdataURI></{name}>")
}

pub(super) fn list(uri: &str) -> String {
    let document = format!(
        "<resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\">\
         <list><entry uri=\"{uri}\"/></list></resource-lists>"
    );
    part("resource-lists+xml", &document)
}

pub(super) fn sdp(media: &str) -> String {
    let head = "v=0\no=- 1 1 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0";
    part("sdp", &format!("{head}\n{media}\n"))
}

/// A step with a multipart body.
pub(super) fn with_parts(name: &str, parts: &[String]) -> String {
    step(name).replace("{parts}", &parts.join("\n"))
}

/// Alice's INVITE to bob.
pub(super) fn call(service: &str, request_type: &str, offer: String) -> String {
    let info = info(&format!("<request-type>{request_type}</request-type>"), "");
    with_parts("call", &[offer, info, list(&id("bob"))]).replace("{service}", service)
}

/// That INVITE as bob gets it.
pub(super) fn called(service: &str, request_type: &str, offer: String) -> String {
    let checks = [
        for_service(service),
        header("Contact", ";isfocus"),
        has_text("request-type", request_type),
        has_uri("mcdata-request-uri", "bob"),
        has_uri("mcdata-calling-user-id", "alice"),
        lacks("mcdata-calling-group-id"),
        offer,
    ];
    request("INVITE", &checks)
}

pub(super) fn answered(cseq: &str, checks: &[String]) -> String {
    (step("answered").replace("{cseq}", cseq)).replace("{checks}", &checks.concat())
}

pub(super) fn ok(tag: &str) -> String {
    step("ok").replace("{tag}", tag)
}

pub(super) fn request(method: &str, checks: &[String]) -> String {
    format!(
        "<recv request=\"{method}\"><action>\n{}</action></recv>\n",
        checks.concat()
    )
}

pub(super) fn response(status: u16, checks: &[String]) -> String {
    format!(
        "<recv response=\"{status}\"><action>\n{}</action></recv>\n",
        checks.concat()
    )
}

/// Logs `done=yes`, for the test to wait for.
pub(super) fn done() -> String {
    "<nop><action><log message=\"done=yes\"/></action></nop>\n".into()
}

fn check(place: &str, pattern: &str, variables: &str) -> String {
    format!("<ereg {place} regexp=\"{pattern}\" check_it=\"true\" assign_to=\"{variables}\"/>\n")
}

pub(super) fn header(name: &str, pattern: &str) -> String {
    check(
        &format!("search_in=\"hdr\" header=\"{name}:\""),
        pattern,
        "_",
    )
}

pub(super) fn body(pattern: &str) -> String {
    check("search_in=\"body\"", pattern, "_")
}

/// Keeps the pattern's group in the variable `name`, and logs it.
pub(super) fn noted(name: &str, pattern: &str) -> String {
    check("search_in=\"body\"", pattern, &format!("_,{name}"))
        + &format!("<log message=\"{name}=[${name}]\"/>\n")
}

pub(super) fn lacks(pattern: &str) -> String {
    format!(
        "<ereg search_in=\"msg\" regexp=\"{pattern}\" check_it_inverse=\"true\" assign_to=\"_\"/>\n"
    )
}

/// A dot stands for each angle bracket, and `[^/]` keeps an end tag from matching.
pub(super) fn has_text(element: &str, text: &str) -> String {
    body(&format!("[^/]{element}.{text}./"))
}

pub(super) fn has_uri(element: &str, name: &str) -> String {
    body(&format!("[^/]{element}[^/]*mcdataURI.{}./", id(name)))
}

/// The headers by which a request names its service.
pub(super) fn for_service(service: &str) -> String {
    let tag = format!(r"\*;\+g\.3gpp\.mcdata\.{service};require;explicit");
    let icsi = format!(r"^ *urn:urn-7:3gpp-service\.ims\.icsi\.mcdata\.{service}$");
    header("Accept-Contact", &tag) + &header("P-Asserted-Service", &icsi)
}
