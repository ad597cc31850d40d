//! Certificate authorities, and servers that demand their certificates.

use std::{net::SocketAddr, sync::Arc};

use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::{
    ClientConfig, RootCertStore, ServerConfig,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    server::WebPkiClientVerifier,
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, UnixStream},
};
use tokio_rustls::TlsAcceptor;

use super::{Database, Peer, RUNTIME, Setup, client_builder};

fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

pub struct Certified {
    pub cert: String,
    pub key: String,
}

impl Certified {
    pub fn save(&self, setup: &Setup, name: &str) {
        setup.write(&format!("{name}.crt"), &self.cert);
        setup.write(&format!("{name}.key"), &self.key);
    }

    fn parts(&self) -> (Vec<CertificateDer<'static>>, PrivateKeyDer<'static>) {
        (
            vec![CertificateDer::from_pem_slice(self.cert.as_bytes()).unwrap()],
            PrivateKeyDer::from_pem_slice(self.key.as_bytes()).unwrap(),
        )
    }
}

impl Authority {
    pub fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// A TLS connection with a client certificate.
    pub fn connect(
        &self,
        address: &str,
        identity: &Certified,
    ) -> impl std::io::Read + std::io::Write + use<> {
        let (mut roots, (chain, key)) = (rustls::RootCertStore::empty(), identity.parts());
        roots.add(self.0.der().clone()).unwrap();
        let config = rustls::ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap();
        let config =
            config.with_root_certificates(roots).with_client_auth_cert(chain, key).unwrap();
        let socket = std::net::TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(std::time::Duration::from_secs(40))).unwrap();
        rustls::StreamOwned::new(
            rustls::ClientConnection::new(config.into(), "127.0.0.1".try_into().unwrap()).unwrap(),
            socket,
        )
    }

    /// A certificate with this common name, which is also good for a server on loopback.
    pub fn issue(&self, name: &str) -> Certified {
        let (mut params, key) =
            (CertificateParams::new(["127.0.0.1".into()]).unwrap(), KeyPair::generate().unwrap());
        params.distinguished_name.push(DnType::CommonName, name);
        Certified { cert: params.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }

    fn roots(&self) -> Arc<RootCertStore> {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        roots.into()
    }

    /// A client that trusts this authority.
    pub fn client(&self, identity: Option<&Certified>) -> reqwest::blocking::Client {
        let roots = self.roots();
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots);
        let config = match identity.map(Certified::parts) {
            Some((chain, key)) => builder.with_client_auth_cert(chain, key).unwrap(),
            None => builder.with_no_client_auth(),
        };
        client_builder().tls_backend_preconfigured(config).build().unwrap()
    }

    fn listen<F: Future<Output: Send> + Send + 'static>(
        &self,
        serve: impl Fn(TlsAcceptor, TcpStream) -> F + Send + 'static,
    ) -> SocketAddr {
        let (clients, (chain, key)) = (
            WebPkiClientVerifier::builder_with_provider(self.roots(), provider()).build().unwrap(),
            self.issue("server").parts(),
        );
        let acceptor = TlsAcceptor::from(Arc::new(
            ServerConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions()
                .unwrap()
                .with_client_cert_verifier(clients)
                .with_single_cert(chain, key)
                .unwrap(),
        ));
        let socket = RUNTIME.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        let address = socket.local_addr().unwrap();
        RUNTIME.spawn(async move {
            while let Ok((stream, _)) = socket.accept().await {
                tokio::spawn(serve(acceptor.clone(), stream));
            }
        });
        address
    }

    /// The same peer, behind mutual TLS.
    pub fn guard(&self, mut peer: Peer) -> Peer {
        let router = peer.router();
        let address = self.listen(move |acceptor, stream| {
            let service = TowerToHyperService::new(router.clone());
            async move {
                hyper::server::conn::http1::Builder::new()
                    .serve_connection(TokioIo::new(acceptor.accept(stream).await.ok()?), service)
                    .await
                    .ok()
            }
        });
        peer.url = format!("https://{address}/");
        peer
    }

    /// PostgreSQL behind mutual TLS, which its protocol starts with 8 bytes and an `S`.
    pub fn guard_postgres(&self) -> SocketAddr {
        self.listen(async |acceptor, mut stream| {
            stream.read_exact(&mut [0; 8]).await?;
            stream.write_all(b"S").await?;
            tokio::io::copy_bidirectional(
                &mut acceptor.accept(stream).await?,
                &mut UnixStream::connect(Database::socket()).await?,
            )
            .await
        })
    }
}
