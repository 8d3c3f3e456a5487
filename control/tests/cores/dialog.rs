//! A client's side of a dialog.

use crate::rig::{Part, Rig, accept_contact, binary, header, info, list, response_head};

fn sdp(direction: &str) -> Part {
    let text = format!(
        "v=0\r\no=- 1 1 IN IP4 h\r\ns=-\r\nt=0 0\r\nm=message 9 TCP/MSRP *\r\nc=IN IP4 127.0.0.1\r\na={direction}\r\n\
         a=path:msrp://127.0.0.1:9/p;tcp\r\na=accept-types:*\r\na=setup:active\r\na=file-selector:size:5\r\n"
    );
    ("application/sdp", text.into())
}

/// A session, or a file whose sender asks to be told of its download. Its list is `b`.
pub(crate) fn invite(rig: &mut Rig, core: usize, user: &str, params: &str) {
    let (service, direction) = if params.contains("sds") {
        ("sds", "sendrecv")
    } else {
        ("fd", "sendonly")
    };
    let parts = [
        sdp(direction),
        info(params),
        list("b"),
        binary(&[2], 1, &[0x91]),
    ];
    rig.send(core, user, "INVITE", &accept_contact(service), &parts);
}

/// Accepts every INVITE that comes for `user`, and returns them.
pub(crate) fn accept_all(rig: &mut Rig, user: &str) -> Vec<String> {
    let mut all = Vec::new();
    while let Some(request) = rig.take(user, "INVITE").pop() {
        rig.write(user, &response_head(&request, 200), &[sdp("sendrecv")]);
        all.push(request);
    }
    all
}

pub(crate) struct Dialog {
    user: &'static str,
    lines: String,
    cseq: u32,
}

impl Dialog {
    fn new(user: &'static str, message: &str, from: &str, to: &str) -> Self {
        let lines = format!(
            "From: {from}\r\nTo: {to}\r\nCall-ID: {}\r\n",
            header(message, "Call-ID")
        );
        Self {
            user,
            lines,
            cseq: 1,
        }
    }

    pub(crate) fn accept(rig: &mut Rig, user: &'static str) -> Self {
        let request = &accept_all(rig, user)[0];
        Self::new(
            user,
            request,
            &format!("{};tag=t", header(request, "To")),
            header(request, "From"),
        )
    }

    /// The user's own INVITE has been answered.
    pub(crate) fn confirm(rig: &mut Rig, user: &'static str) -> Self {
        let ok = &rig.take(user, "SIP/2.0 200")[0];
        let dialog = Self::new(user, ok, header(ok, "From"), header(ok, "To"));
        dialog.write(rig, "ACK", &[]);
        dialog
    }

    fn write(&self, rig: &mut Rig, method: &str, parts: &[Part]) {
        let Self { user, lines, cseq } = self;
        let head = format!(
            "{method} sip:psi@x SIP/2.0\r\nVia: SIP/2.0/TCP h;branch=z9hG4bK{method}{cseq}\r\n{lines}CSeq: {cseq} {method}\r\n"
        );
        rig.write(user, &head, parts);
    }

    pub(crate) fn reinvite(&mut self, rig: &mut Rig, parts: &[Part]) {
        self.cseq += 1;
        self.write(rig, "INVITE", parts);
    }

    pub(crate) fn assert_granted(&self, rig: &mut Rig) {
        assert_eq!(rig.statuses(self.user), [200]);
        self.write(rig, "ACK", &[]);
    }

    pub(crate) fn change(&mut self, rig: &mut Rig, params: &str) {
        self.reinvite(rig, &[info(params)]);
        self.assert_granted(rig);
    }
}
