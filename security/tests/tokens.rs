//! Access tokens. Those under `openssl/` were signed with `openssl dgst -sha256 -sign`.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, EncodingKey};
use mcdata_security::*;
use serde_json::{Value, json};

const PUBLIC_KEYS: &str = include_str!("openssl/jwks.json");
const RS256: &str = include_str!("openssl/rs256.jwt").trim_ascii();
const ES256: &str = include_str!("openssl/es256.jwt").trim_ascii();
const ALICE: &str = "sip:alice@mcx.example";
const SECRET: &[u8] = &[7; 32];
const NOW: u64 = 1_000;

fn secret_keys() -> String {
    json!({"keys": [
        {"kty": "oct", "kid": "old", "k": URL_SAFE_NO_PAD.encode([9; 32])},
        {"kty": "oct", "kid": "new", "k": URL_SAFE_NO_PAD.encode(SECRET)},
    ]})
    .to_string()
}

/// A token whose claims are valid but for `changes`.
fn token(header: Value, changes: Value, secret: &[u8]) -> String {
    let mut claims =
        json!({"mcdata_id": ALICE, "exp": 2_000, "scope": SCOPE, "iss": "i", "aud": "a"});
    claims
        .as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    let signed = [header, claims]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".");
    let key = EncodingKey::from_secret(secret).unwrap();
    let signature = jsonwebtoken::crypto::sign(signed.as_bytes(), &key, Algorithm::HS256).unwrap();
    format!("{signed}.{signature}")
}

fn refusal(header: Value, changes: Value) -> Option<TokenError> {
    let verifier = Verifier::new(&secret_keys(), Some("i"), Some("a")).unwrap();
    verifier.verify(&token(header, changes, SECRET), NOW).err()
}

#[test]
fn tokens_signed_by_openssl_verify() {
    let verifier =
        Verifier::new(PUBLIC_KEYS, Some("https://idms.example"), Some("mcdata")).unwrap();
    for token in [RS256, ES256] {
        let claims = Claims {
            mcdata_id: ALICE.into(),
            expires_unix: 2_000,
        };
        assert_eq!(verifier.verify(token, 1_999), Ok(claims));
        assert_eq!(verifier.verify(token, 2_000), Err(TokenError::Expired));
        let altered = token.replacen(".eyJ", ".eyK", 1);
        assert_eq!(verifier.verify(&altered, NOW), Err(TokenError::Signature));
        for len in 0..token.len() {
            assert!(verifier.verify(&token[..len], NOW).is_err());
        }
    }
}

#[test]
fn a_public_key_is_never_an_hmac_secret() {
    let set: Value = serde_json::from_str(PUBLIC_KEYS).unwrap();
    let modulus = URL_SAFE_NO_PAD
        .decode(set["keys"][0]["n"].as_str().unwrap())
        .unwrap();
    let token = token(json!({"alg": "HS256", "kid": "r1"}), json!({}), &modulus);
    let verifier = Verifier::new(PUBLIC_KEYS, None, None).unwrap();
    assert_eq!(verifier.verify(&token, NOW), Err(TokenError::UnknownKey));
    assert_eq!(
        Signer::new(PUBLIC_KEYS, None, None).unwrap_err(),
        KeyError::NoSecretKey
    );
}

#[test]
fn the_header_selects_the_key() {
    for (header, expected) in [
        (json!({"alg": "HS256"}), None),
        (json!({"alg": "HS256", "kid": "new"}), None),
        (
            json!({"alg": "HS256", "kid": "old"}),
            Some(TokenError::Signature),
        ),
        (
            json!({"alg": "HS256", "kid": "other"}),
            Some(TokenError::UnknownKey),
        ),
        (json!({"alg": "RS256"}), Some(TokenError::UnknownKey)),
        (json!({"alg": "none"}), Some(TokenError::Algorithm)),
        (
            json!({"alg": "HS256", "crit": ["b64"]}),
            Some(TokenError::CriticalExtension),
        ),
        (json!({}), Some(TokenError::Malformed)),
    ] {
        assert_eq!(refusal(header.clone(), json!({})), expected, "{header}");
    }
}

#[test]
fn every_claim_is_checked() {
    for (changes, expected) in [
        (
            json!({"scope": ["openid", SCOPE], "aud": ["b", "a"], "exp": 1001.5}),
            None,
        ),
        (json!({"nbf": NOW + NOT_BEFORE_LEEWAY_SECS}), None),
        (
            json!({"nbf": NOW + NOT_BEFORE_LEEWAY_SECS + 1}),
            Some(TokenError::NotYetValid),
        ),
        (json!({"exp": -1}), Some(TokenError::Expired)),
        (json!({"exp": null}), Some(TokenError::MissingClaim("exp"))),
        (json!({"exp": "2000"}), Some(TokenError::Malformed)),
        (
            json!({"mcdata_id": null}),
            Some(TokenError::MissingClaim("mcdata_id")),
        ),
        (
            json!({"scope": "3gpp:mc:data_service_x"}),
            Some(TokenError::Scope),
        ),
        (json!({"scope": null}), Some(TokenError::Scope)),
        (json!({"iss": null}), Some(TokenError::Issuer)),
        (json!({"iss": "other"}), Some(TokenError::Issuer)),
        (json!({"aud": null}), Some(TokenError::Audience)),
        (json!({"aud": "a b"}), Some(TokenError::Audience)),
        (
            json!({"padding": "x".repeat(MAX_TOKEN_LEN)}),
            Some(TokenError::TooLong),
        ),
    ] {
        assert_eq!(
            refusal(json!({"alg": "HS256"}), changes.clone()),
            expected,
            "{changes}"
        );
    }
}

#[test]
fn a_site_accepts_its_own_tokens_only() {
    let (ours, theirs) = (generate_jwks(), generate_jwks());
    let token = Signer::new(&ours, Some("i"), Some("a"))
        .unwrap()
        .sign(ALICE, 2_000)
        .unwrap();
    let verify = |jwks| {
        Verifier::new(jwks, Some("i"), Some("a"))
            .unwrap()
            .verify(&token, NOW)
    };
    assert_eq!(verify(&ours).unwrap().mcdata_id, ALICE);
    assert!(verify(&theirs).is_err());
    assert_eq!(unverified_mcdata_id(&token).unwrap(), ALICE);
}

#[test]
fn unusable_key_sets_name_their_fault() {
    let error = |jwks: &str| Verifier::new(jwks, None, None).unwrap_err().to_string();
    let set = |key: &str| format!("{{\"keys\": [{key}]}}");
    assert_eq!(error("{\n]"), "not valid JSON at line 2, column 1");
    assert_eq!(error("[]"), KeyError::NotASet.to_string());
    assert_eq!(
        error(&set(r#"{"kty": "oct", "k": "AAAA"}"#)),
        "key 1: `k` is shorter than 256 bits"
    );
    assert_eq!(
        error(&set(r#"{"kty": "RSA", "n": "AQAB"}"#)),
        "key 1: `n` is shorter than 2048 bits"
    );
    for other_use in [
        r#""use": "enc""#,
        r#""alg": "RS512""#,
        r#""key_ops": ["wrapKey"]"#,
    ] {
        let key = format!(r#"{{"kty": "RSA", {other_use}}}"#);
        assert_eq!(error(&set(&key)), KeyError::NoUsableKey.to_string());
    }
}
