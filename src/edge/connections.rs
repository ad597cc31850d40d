//! A listener's open connections. At its cap it makes room rather than turn a newcomer away, so
//! idle sockets cannot lock a PSAP out.

use std::{
    collections::BTreeMap,
    net::SocketAddr,
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use rustls::{
    pki_types::{CertificateDer, UnixTime},
    server::danger::ClientCertVerifier,
};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::{
    config::{Config, certificate_names},
    task::lock,
};

/// How long a connection that has proved nothing may take over a handshake and a request's headers.
const STRANGER_DEADLINE: Duration = Duration::from_secs(10);

/// Strangers before peers, and of each the oldest first: the order in which they are closed.
type Place = (bool, u64);

#[derive(Default)]
pub struct Connections {
    open: Mutex<BTreeMap<Place, Arc<Connection>>>,
    accepted: AtomicU64,
}

pub struct Connection {
    pub source: SocketAddr,
    pub is_encrypted: bool,
    /// Cancelled to make room.
    evicted: CancellationToken,
    pub certificates: OnceLock<Vec<CertificateDer<'static>>>,
    verified: Mutex<Option<Verified>>,
    all: Arc<Connections>,
    serial: u64,
    is_vouched_for: AtomicBool,
    working: AtomicUsize,
    active_at: Mutex<Instant>,
}

struct Verified {
    by: Arc<dyn ClientCertVerifier>,
    names: Arc<[String]>,
}

pub struct Working(Arc<Connection>);

impl Connections {
    /// `None` if every connection is at work.
    pub fn admit(
        self: &Arc<Self>,
        source: SocketAddr,
        is_encrypted: bool,
        limit: usize,
    ) -> Option<Arc<Connection>> {
        let mut open = lock(&self.open);
        if open.len() >= limit {
            let idle = open
                .iter()
                .find(|(_, connection)| connection.working.load(Relaxed) == 0)
                .map(|(place, _)| *place)?;
            open.remove(&idle)?.evicted.cancel();
        }
        let connection = Arc::new(Connection {
            source,
            is_encrypted,
            evicted: CancellationToken::new(),
            certificates: OnceLock::new(),
            verified: Mutex::default(),
            all: self.clone(),
            serial: self.accepted.fetch_add(1, Relaxed),
            is_vouched_for: AtomicBool::new(false),
            working: AtomicUsize::new(0),
            active_at: Mutex::new(Instant::now()),
        });
        open.insert((false, connection.serial), connection.clone());
        Some(connection)
    }
}

impl Connection {
    pub fn vouch(&self) {
        if !self.is_vouched_for.swap(true, Relaxed) {
            let mut open = lock(&self.all.open);
            let moved = open.remove(&(false, self.serial));
            open.extend(moved.map(|connection| ((true, self.serial), connection)));
        }
    }

    /// For a stranger, the `Keep-Alive` header that says how soon it will be closed.
    pub fn keep_alive(&self) -> Option<String> {
        (!self.is_vouched_for.load(Relaxed))
            .then(|| format!("timeout={}", STRANGER_DEADLINE.as_secs()))
    }

    pub fn close(&self) {
        let mut open = lock(&self.all.open);
        open.remove(&(false, self.serial)).or_else(|| open.remove(&(true, self.serial)));
    }

    pub fn touch(&self) {
        *lock(&self.active_at) = Instant::now();
    }

    pub fn working(self: &Arc<Self>) -> Working {
        self.working.fetch_add(1, Relaxed);
        Working(self.clone())
    }

    /// Returns once it has to make room, and so may begin no further request.
    pub async fn dismissed(&self) {
        self.evicted.cancelled().await;
    }

    /// Returns once it has to make room. A request that began just then is finished first.
    pub async fn evicted(&self) {
        self.dismissed().await;
        while self.working.load(Relaxed) > 0 {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    /// Returns once a stranger has been silent too long. For a peer it never does.
    pub async fn overdue(&self) {
        while !self.is_vouched_for.load(Relaxed) {
            // The extra second lets the body's own deadline answer first.
            let deadline = *lock(&self.active_at) + STRANGER_DEADLINE + Duration::from_secs(1);
            if Instant::now() >= deadline && self.working.load(Relaxed) == 0 {
                return;
            }
            tokio::time::sleep_until(deadline.max(Instant::now() + Duration::from_secs(1))).await;
        }
        std::future::pending().await
    }

    /// The names in the client's certificate. After a reload it is verified again, so that
    /// removing an authority also ends what open connections may do.
    pub fn certified_names(&self, config: &Config) -> Arc<[String]> {
        let verifier = config.tls.as_ref().and_then(|tls| tls.clients.as_ref());
        let (Some(verifier), Some([leaf, rest @ ..])) =
            (verifier, self.certificates.get().map(Vec::as_slice))
        else {
            return Arc::default();
        };
        let mut verified = lock(&self.verified);
        verified.take_if(|verified| !Arc::ptr_eq(&verified.by, verifier));
        let verify = || {
            let names = verifier
                .verify_client_cert(leaf, rest, UnixTime::now())
                .map(|_| certificate_names(leaf));
            Verified { by: verifier.clone(), names: names.unwrap_or_default().into() }
        };
        verified.get_or_insert_with(verify).names.clone()
    }
}

impl Drop for Working {
    fn drop(&mut self) {
        self.0.touch();
        self.0.working.fetch_sub(1, Relaxed);
    }
}
