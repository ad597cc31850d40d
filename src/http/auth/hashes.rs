//! Checks passwords against Argon2 hashes.
//!
//! Argon2 is too slow to run for every request. A peer has one password, so once that is known
//! every later attempt, right or wrong, is a comparison of digests in memory. Until then attempts
//! queue, and one that fits the hint from an earlier run goes first. A hint admits and refuses nobody.

use std::{
    collections::{HashMap, VecDeque},
    net::IpAddr,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::Duration,
};

use subtle::ConstantTimeEq;
use tokio::{
    sync::{OnceCell, oneshot},
    task::spawn_blocking,
};

use super::{
    Denied,
    hints::{Hint, Hints},
    queue::{Odds, Queue},
};
use crate::{
    config::{Config, Secret},
    http::{body::MAX_SERVED, limits::mlp_limit},
    ledger::sha256,
    task::lock,
};

const QUEUE_DEADLINE: Duration = Duration::from_secs(10);
const MAX_WAITING: usize = 1024;
/// Whoever waits here may be a stranger, so half the room for messages is left to others.
const MAX_WAITING_BYTES: usize = MAX_SERVED / 2;
/// The wrong passwords that are remembered for a hash.
const MAX_WRONG: usize = 256;

type PasswordDigest = [u8; 32];

/// A password to be checked.
pub struct Claim<'a> {
    pub peer: &'a str,
    pub hash: &'a Secret,
    pub password: &'a str,
    pub source: IpAddr,
    /// The size of the message that stays in memory meanwhile.
    pub bytes: usize,
}

#[derive(Default)]
pub struct Hashes(OnceCell<Arc<Checker>>);

struct Checker {
    data_dir: PathBuf,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By Argon2 hash.
    learned: HashMap<String, Learned>,
    hints: Hints,
    queue: Queue<Waiter>,
    /// One check at a time, which leaves the other cores to the calls.
    is_checking: bool,
}

#[derive(Default)]
struct Learned {
    right: Option<PasswordDigest>,
    /// A misconfigured peer repeats its wrong password, and a stranger one that fits the hint.
    wrong: VecDeque<PasswordDigest>,
}

struct Attempt {
    peer: String,
    hash: Secret,
    password: Secret,
    digest: PasswordDigest,
    hint: Hint,
}

/// Dropping one that has not been told its verdict tells it that the gateway is busy.
struct Waiter {
    attempt: Arc<Attempt>,
    verdict: Option<oneshot::Sender<bool>>,
}

impl Hashes {
    pub async fn check(&self, config: &Config, claim: Claim<'_>) -> Result<bool, Denied> {
        let checking = async {
            let checker = self.0.get_or_init(|| Checker::load(config.data_dir.clone())).await;
            let Claim { peer, hash, password, source, bytes } = claim;
            let digest = digest(password);
            if let Some(verdict) = known(&lock(&checker.state).learned, hash, &digest) {
                return Some(verdict);
            }
            let attempt = Attempt {
                peer: peer.into(),
                hash: hash.clone(),
                password: Secret::new(password),
                digest,
                hint: Hint::of(hash, password),
            };
            // A connection that waits here cannot be closed for room, so half are left to others.
            let max_count = MAX_WAITING.min(mlp_limit(config).div_ceil(2));
            checker.enqueue(attempt, source, bytes.max(password.len()), max_count).await.ok()
        };
        tokio::time::timeout(QUEUE_DEADLINE, checking).await.ok().flatten().ok_or(Denied::Busy)
    }
}

/// Digests are compared, so that neither length nor content shows in the time taken.
pub fn digest(password: &str) -> [u8; 32] {
    sha256(&[password.as_bytes()]).0
}

fn known(
    learned: &HashMap<String, Learned>,
    hash: &Secret,
    offered: &PasswordDigest,
) -> Option<bool> {
    let Learned { right, wrong } = learned.get(hash.expose())?;
    right
        .map(|right| right.ct_eq(offered).into())
        .or_else(|| wrong.contains(offered).then_some(false))
}

impl Checker {
    async fn load(data_dir: PathBuf) -> Arc<Self> {
        let folder = data_dir.clone();
        let hints = spawn_blocking(move || Hints::load(&folder)).await.unwrap_or_default();
        Arc::new(Self { data_dir, state: Mutex::new(State { hints, ..State::default() }) })
    }

    fn enqueue(
        self: &Arc<Self>,
        attempt: Attempt,
        source: IpAddr,
        bytes: usize,
        max_count: usize,
    ) -> oneshot::Receiver<bool> {
        let (sender, verdict) = oneshot::channel();
        let attempt = Arc::new(attempt);
        let mut state = lock(&self.state);
        let odds = match state.hints.fits(&attempt.peer, &attempt.hint) {
            Some(true) => Odds::Likely,
            None => Odds::Unknown,
            Some(false) => Odds::Unlikely,
        };
        let waiter = Waiter { attempt: attempt.clone(), verdict: Some(sender) };
        state.queue.push(odds, &attempt.peer, source, waiter, bytes);
        state.queue.trim(max_count, MAX_WAITING_BYTES);
        if !std::mem::replace(&mut state.is_checking, true) {
            // A task of its own, so that a client who leaves cannot start a second check beside its first.
            tokio::spawn(self.clone().work());
        }
        verdict
    }

    async fn work(self: Arc<Self>) {
        while let Some(mut waiter) = self.next() {
            let (checker, attempt) = (self.clone(), waiter.attempt.clone());
            if let Ok(is_right) = spawn_blocking(move || checker.verify(&attempt)).await {
                waiter.tell(is_right);
            }
        }
    }

    /// Lets go of all who need no check any more, and picks one of the rest.
    fn next(&self) -> Option<Waiter> {
        let State { learned, queue, is_checking, .. } = &mut *lock(&self.state);
        queue.retain(|waiter| {
            if let Some(is_right) = known(learned, &waiter.attempt.hash, &waiter.attempt.digest) {
                waiter.tell(is_right);
            }
            waiter.verdict.as_ref().is_some_and(|verdict| !verdict.is_closed())
        });
        let next = queue.pop();
        *is_checking = next.is_some();
        next
    }

    /// Blocks.
    fn verify(&self, attempt: &Attempt) -> bool {
        let is_right = attempt.hash.is_hash_of(attempt.password.expose());
        let mut state = lock(&self.state);
        let learned = state.learned.entry(attempt.hash.expose().into()).or_default();
        if is_right {
            *learned = Learned { right: Some(attempt.digest), wrong: VecDeque::new() };
        } else {
            learned.wrong.truncate(MAX_WRONG - 1);
            learned.wrong.push_front(attempt.digest);
        }
        if is_right && state.hints.learn(&attempt.peer, &attempt.hint) {
            let hints = state.hints.clone();
            drop(state);
            hints.save(&self.data_dir);
        }
        is_right
    }
}

impl Waiter {
    fn tell(&mut self, is_right: bool) {
        if let Some(verdict) = self.verdict.take() {
            let _ = verdict.send(is_right);
        }
    }
}
