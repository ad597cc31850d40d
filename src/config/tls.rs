//! Certificates and keys, read into what rustls needs.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, LazyLock},
};

use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    crypto::{CryptoProvider, aws_lc_rs},
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::{WebPkiClientVerifier, danger::ClientCertVerifier},
};
use x509_parser::{extensions::GeneralName, parse_x509_certificate};

use crate::{
    call::Time,
    ledger::{Hash, sha256},
};

static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(aws_lc_rs::default_provider()));

#[derive(Clone, Debug)]
pub struct ServerTls {
    pub config: Arc<ServerConfig>,
    /// `None` without `client_ca`.
    pub clients: Option<Arc<dyn ClientCertVerifier>>,
    pub expires_at: Option<Time>,
}

/// How to connect to one endpoint.
#[derive(Clone, Debug)]
pub struct ClientTls {
    pub config: Arc<ClientConfig>,
    /// Of its certificates. Endpoints with the same one can share connections.
    pub fingerprint: Hash,
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let read = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match read.map_err(|error| format!("{} cannot be read: {error}", path.display()))? {
        certificates if certificates.is_empty() => {
            Err(format!("{} holds no PEM certificate", path.display()))
        }
        certificates => Ok(certificates),
    }
}

/// The library's message could quote a line of the key.
fn private_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let bytes = std::fs::read(path)
        .map_err(|error| format!("{} cannot be read: {error}", path.display()))?;
    PrivateKeyDer::from_pem_slice(&bytes)
        .map_err(|_| format!("{} holds no unencrypted PEM private key", path.display()))
}

fn roots(authorities: &[CertificateDer<'static>]) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    authorities
        .iter()
        .try_for_each(|authority| roots.add(authority.clone()))
        .map_err(|error| format!("a CA certificate is unusable: {error}"))?;
    Ok(roots)
}

fn mismatch(error: rustls::Error) -> String {
    format!("the certificate and its key cannot be used: {}", in_plain_words(&error))
}

/// rustls gives only a Rust name for the two faults that home-made certificates most often have.
pub fn in_plain_words(error: &dyn std::error::Error) -> String {
    match error.to_string() {
        text if text.contains("UnsupportedCertVersion") => {
            "the certificate is X.509 version 1; issue it with a subjectAltName".into()
        }
        text if text.contains("CaUsedAsEndEntity") => {
            "the peer's certificate is marked as an authority; issue it with CA:FALSE".into()
        }
        text => text,
    }
}

impl ServerTls {
    pub(super) fn load(cert: &Path, key: &Path, client_ca: Option<&Path>) -> Result<Self, String> {
        let chain = certificates(cert)?;
        let validity = chain.first().and_then(|leaf| parse_x509_certificate(leaf).ok());
        let expires_at = validity
            .and_then(|(_, leaf)| Time::from_timestamp(leaf.validity().not_after.timestamp(), 0));
        // A certificate is asked for but not demanded, since peers with passwords share the port.
        let clients = client_ca.map(|path| {
            let verifier = WebPkiClientVerifier::builder_with_provider(
                roots(&certificates(path)?)?.into(),
                PROVIDER.clone(),
            );
            verifier.allow_unauthenticated().build().map_err(|error| error.to_string())
        });
        let clients = clients.transpose()?;
        let builder = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .map_err(mismatch)?;
        let builder = builder.with_client_cert_verifier(
            clients.clone().unwrap_or_else(WebPkiClientVerifier::no_client_auth),
        );
        Ok(Self {
            config: builder.with_single_cert(chain, private_key(key)?).map_err(mismatch)?.into(),
            clients,
            expires_at,
        })
    }
}

impl ClientTls {
    /// Without `ca`, the system's authorities are trusted.
    pub fn load(
        ca: Option<PathBuf>,
        cert: Option<PathBuf>,
        key: Option<PathBuf>,
    ) -> Result<Self, String> {
        static SYSTEM: LazyLock<Arc<RootCertStore>> = LazyLock::new(|| {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            roots.into()
        });
        let [authorities, chain] =
            [&ca, &cert].map(|path| path.as_deref().map_or(Ok(Vec::new()), certificates));
        let (authorities, chain) = (authorities?, chain?);
        let parts: Vec<&[u8]> = authorities
            .iter()
            .map(AsRef::as_ref)
            .chain([&b"and"[..]])
            .chain(chain.iter().map(AsRef::as_ref))
            .collect();
        let fingerprint = sha256(&parts);
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()
            .map_err(mismatch)?;
        let builder = builder.with_root_certificates(if ca.is_some() {
            roots(&authorities)?.into()
        } else {
            SYSTEM.clone()
        });
        let config = match (cert, key) {
            (Some(_), Some(key)) => {
                builder.with_client_auth_cert(chain, private_key(&key)?).map_err(mismatch)?
            }
            (None, None) => builder.with_no_client_auth(),
            _ => return Err("cert and key go together".into()),
        };
        Ok(Self { config: config.into(), fingerprint })
    }
}

/// A certificate's common names and DNS names. One with neither goes by its serial number.
pub fn certificate_names(certificate: &[u8]) -> Vec<String> {
    let Ok((_, certificate)) = parse_x509_certificate(certificate) else { return Vec::new() };
    let common = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    let alternatives = certificate
        .subject_alternative_name()
        .ok()
        .flatten()
        .into_iter()
        .flat_map(|names| &names.value.general_names);
    let dns = alternatives
        .filter_map(|name| if let GeneralName::DNSName(name) = name { Some(*name) } else { None });
    let names: Vec<_> = common.chain(dns).map(String::from).collect();
    // No peer's id has a colon.
    if names.is_empty() {
        vec![format!("serial:{}", certificate.raw_serial_as_string())]
    } else {
        names
    }
}

#[cfg(test)]
mod tests {
    use rcgen::{BasicConstraints, CertificateParams, IsCa, KeyPair};
    use rustls::pki_types::UnixTime;

    use super::*;

    #[test]
    fn an_authority_that_poses_as_a_peer_is_told_so_in_words() {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        let own = params.self_signed(&KeyPair::generate().unwrap()).unwrap().der().clone();
        let trusted = roots(std::slice::from_ref(&own)).unwrap().into();
        let verifier = WebPkiClientVerifier::builder_with_provider(trusted, PROVIDER.clone());
        let verdict = verifier.build().unwrap().verify_client_cert(&own, &[], UnixTime::now());
        assert!(in_plain_words(&verdict.unwrap_err()).contains("CA:FALSE"));
    }
}
