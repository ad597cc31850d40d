//! Who is asking: by password, client certificate and source address.

mod denied;
mod hashes;
mod hints;
mod queue;

use axum::http::{HeaderMap, header::AUTHORIZATION};
use base64::{Engine, prelude::BASE64_STANDARD};
use subtle::ConstantTimeEq;

pub use self::denied::{CHALLENGE, Denied};
use self::hashes::{Claim, Hashes, digest};
use super::origin::Origin;
use crate::{
    config::{Config, Peer, Verifier},
    mlp::Credentials,
};

#[derive(Default)]
pub struct Authenticator(Hashes);

/// The credentials of an `Authorization: Basic` header.
pub fn basic(headers: &HeaderMap) -> Option<Credentials> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.trim().split_once(' ')?;
    let bytes = BASE64_STANDARD
        .decode(encoded.trim())
        .ok()
        .filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    // RFC 7617 leaves the encoding open, and older clients use Latin-1.
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|error| error.into_bytes().into_iter().map(char::from).collect());
    text.split_once(':')
        .map(|(id, password)| Credentials { id: id.into(), password: password.into() })
}

impl Authenticator {
    /// The peer that the first right set of credentials names. Where none are offered, the
    /// certificate may name one.
    pub async fn identify<'a>(
        &self,
        config: &'a Config,
        offered: &[Option<Credentials>],
        origin: &Origin,
    ) -> Result<&'a Peer, Denied> {
        self.identify_sender(config, offered, origin, 0).await
    }

    /// The same, for the sender of a message of `bytes` that is held in memory meanwhile.
    pub async fn identify_sender<'a>(
        &self,
        config: &'a Config,
        offered: &[Option<Credentials>],
        origin: &Origin,
        bytes: usize,
    ) -> Result<&'a Peer, Denied> {
        let mut claims: Vec<_> = offered
            .iter()
            .flatten()
            .map(|offer| (config.peers.get(&offer.id), Some(offer.password.as_str())))
            .collect();
        if claims.is_empty() && !origin.names.is_empty() {
            claims.extend(
                config
                    .peers
                    .values()
                    .filter(|peer| peer.is_certified(&origin.names))
                    .map(|peer| (Some(peer), None)),
            );
        }
        for (peer, password) in &claims {
            if let Some(peer) = peer
                && self.admits(config, peer, *password, origin, bytes).await?
            {
                origin.vouch();
                return Ok(peer);
            }
        }
        Err(if claims.is_empty() { Denied::Anonymous } else { Denied::Wrong })
    }

    async fn admits(
        &self,
        config: &Config,
        peer: &Peer,
        password: Option<&str>,
        origin: &Origin,
        bytes: usize,
    ) -> Result<bool, Denied> {
        let is_certified = peer.certificate_name.is_none() || peer.is_certified(&origin.names);
        let Some(password) =
            password.filter(|password| !password.is_empty() && !peer.verifiers.is_empty())
        else {
            return Ok(peer.needs_no_password(origin.address, &origin.names));
        };
        if !is_certified || !peer.may_connect_from(origin.address) {
            return Ok(false);
        }
        for (verifier, suffix) in peer.verifiers.iter().zip(["", ":second"]) {
            let fits = match verifier {
                Verifier::Plain(expected) => {
                    digest(expected.expose()).ct_eq(&digest(password)).into()
                }
                Verifier::Hashed(hash) => {
                    // Each of the two passwords has a hint of its own.
                    let peer = &compact_str::format_compact!("{}{suffix}", peer.id);
                    self.0
                        .check(
                            config,
                            Claim { peer, hash, password, source: origin.address, bytes },
                        )
                        .await?
                }
            };
            if fits {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
