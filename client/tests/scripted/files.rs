//! Downloads over real sockets.

use std::fs;
use std::path::Path;
use std::time::Duration;

use mcdata_client::{AccessToken, Client, Config, Error, SavedFile, Transport};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream, UdpSocket};

use crate::rig::id;
use crate::script::{ALICE, file_chunk, follow_up, invite, line, msrp_response, response, sdp};

/// The digests of "abc" (FIPS 180).
const SHA_1: &str = "hash:sha-1:A9:99:3E:36:47:06:81:6A:BA:3E:25:71:78:50:C2:6C:9C:D0:D8:9D";
const SHA_256: &str = "hash:sha-256:BA:78:16:BF:8F:01:CF:EA:41:41:40:DE:5D:AE:22:23:\
                       B0:03:61:A3:96:17:7A:9C:B4:10:FF:61:F2:00:15:AD";

/// The next datagram that starts with `start`, so that retransmissions do no harm.
async fn datagram(socket: &UdpSocket, start: &str) -> String {
    let mut buffer = vec![0; 65_535];
    loop {
        let (len, client) = socket.recv_from(&mut buffer).await.unwrap();
        socket.connect(client).await.unwrap();
        if buffer[..len].starts_with(start.as_bytes()) {
            return String::from_utf8_lossy(&buffer[..len]).into_owned();
        }
    }
}

async fn frame(stream: &mut BufReader<TcpStream>) -> String {
    let mut frame = String::new();
    while !frame.ends_with("$\r\n") {
        assert!(stream.read_line(&mut frame).await.unwrap() > 0);
    }
    frame
}

/// Offers a file of three bytes and sends `body`. Returns the response, and whether the file had its name
/// when that came.
async fn serve(
    sip: &UdpSocket,
    hash: &str,
    body: &str,
    flag: char,
    folder: &Path,
) -> (String, bool) {
    let register = datagram(sip, "REGISTER").await;
    sip.send(response(&register, "200 OK", "", "").as_bytes())
        .await
        .unwrap();
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let offer = sdp(&format!(
        "a=sendonly\r\na=setup:actpass\r\na=file-selector:name:\"..%2F.up.txt\" size:3{hash}\r\na=file-transfer-id:1\r\n"
    ));
    let offer = offer.replace(
        "192.0.2.1:2855",
        &listener.local_addr().unwrap().to_string(),
    );
    sip.send(invite("c1", ALICE, &offer).as_bytes())
        .await
        .unwrap();
    let ok = datagram(sip, "SIP/2.0 200").await;
    sip.send(follow_up(&ok, "ACK", 1, "", "").as_bytes())
        .await
        .unwrap();

    let mut stream = BufReader::new(listener.accept().await.unwrap().0);
    let bound = msrp_response(&frame(&mut stream).await, "200 OK");
    let chunk = file_chunk("t001", line(&ok, "a=path:"), "1-*/3", body, flag);
    stream.write_all((bound + &chunk).as_bytes()).await.unwrap();
    let answer = frame(&mut stream).await;
    (answer[10..13].to_owned(), folder.join("up.txt").exists())
}

async fn download(hash: &str, body: &str, flag: char) -> (Result<SavedFile, Error>, String) {
    let (folder, sip) = (
        tempfile::tempdir().unwrap(),
        UdpSocket::bind("127.0.0.1:0").await.unwrap(),
    );
    let receive = async {
        let config = Config::new(Transport::Udp, sip.local_addr().unwrap(), "mcx.example").unwrap();
        let client = Client::connect(config).await.unwrap();
        client
            .log_on(&id(ALICE), AccessToken::new("t"))
            .await
            .unwrap();
        (
            client
                .incoming()
                .await
                .unwrap()
                .save(folder.path(), |_| ())
                .await,
            client,
        )
    };
    let both = async { tokio::join!(receive, serve(&sip, hash, body, flag, folder.path())) };
    let ((saved, _client), (status, in_place)) =
        tokio::time::timeout(Duration::from_secs(60), both)
            .await
            .unwrap();
    assert_eq!(in_place, saved.is_ok());
    assert_eq!(
        fs::read_dir(folder.path()).unwrap().count(),
        usize::from(in_place)
    );
    if let Ok(saved) = &saved {
        assert_eq!(fs::read_to_string(&saved.path).unwrap(), body);
    }
    (saved, status)
}

#[tokio::test]
async fn a_right_file_is_in_place_before_its_200() {
    for hash in [format!(" {SHA_1}"), format!(" {SHA_256}"), String::new()] {
        let (saved, status) = download(&hash, "abc", '$').await;
        assert_eq!(
            (saved.unwrap().hash_verified, &*status),
            (!hash.is_empty(), "200")
        );
    }
}

#[tokio::test]
async fn a_wrong_or_abandoned_file_is_removed() {
    for hash in [SHA_1, SHA_256] {
        let (saved, status) = download(&format!(" {hash}"), "abd", '$').await;
        assert!(matches!(
            (saved, &*status),
            (Err(Error::FileCorrupt), "413")
        ));
    }
    let (saved, _) = download("", "ab", '#').await;
    assert!(matches!(saved, Err(Error::FileAborted)));
}
