//! A GMLC, or anything else that the gateway posts to. It keeps what it is sent, and replies as scripted.

use std::{
    sync::{Arc, LazyLock, Mutex},
    time::Duration,
};

use axum::{
    Router,
    body::Bytes,
    extract::State,
    http::{HeaderMap, StatusCode},
};
use tokio::runtime::Runtime;

use super::{Caller, Message, eme_lia, until};

pub static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Runtime::new().unwrap());

#[derive(Default)]
struct Shared {
    /// The reply to a message that holds a text. Later scripts come first.
    scripts: Vec<(String, u16, String)>,
    /// No reply leaves for a message that holds one of these.
    held: Vec<String>,
    received: Vec<Message>,
}

#[derive(Clone)]
pub struct Peer {
    pub url: String,
    shared: Arc<Mutex<Shared>>,
}

impl Peer {
    pub fn start() -> Self {
        let socket = RUNTIME.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
        let peer = Self {
            url: format!("http://{}/", socket.local_addr().unwrap()),
            shared: Arc::default(),
        };
        RUNTIME.spawn(axum::serve(socket, peer.router()).into_future());
        peer
    }

    pub fn router(&self) -> Router {
        Router::new().fallback(receive).with_state(self.clone())
    }

    pub fn replies(&self, to: &str, status: u16, body: &str) {
        self.shared.lock().unwrap().scripts.insert(0, (to.into(), status, body.into()));
    }

    pub fn locates(&self, caller: &Caller, result: impl std::fmt::Display) {
        self.replies(&caller.number, 200, &eme_lia(&format!("{}{result}", caller.ids())));
    }

    pub fn hold(&self, text: &str) {
        self.shared.lock().unwrap().held.push(text.into());
    }

    pub fn let_go(&self) {
        self.shared.lock().unwrap().held.clear();
    }

    /// What has come that holds `text`, each with the status that it got.
    pub fn got(&self, text: &str) -> Vec<Message> {
        self.shared
            .lock()
            .unwrap()
            .received
            .iter()
            .filter(|message| message.body.contains(text))
            .cloned()
            .collect()
    }

    /// Waits until `count` such messages have been taken, and checks that they are valid.
    #[track_caller]
    pub fn awaits(&self, text: &str, count: usize) -> Vec<Message> {
        let taken = until(&format!("{count} messages with {text}"), || {
            Some(
                self.got(text)
                    .into_iter()
                    .filter(|message| message.status == 200)
                    .collect::<Vec<_>>(),
            )
            .filter(|taken| taken.len() >= count)
        });
        taken.into_iter().map(Message::valid).collect()
    }
}

async fn receive(
    State(peer): State<Peer>,
    headers: HeaderMap,
    body: Bytes,
) -> (StatusCode, String) {
    let body = String::from_utf8_lossy(&body).into_owned();
    let (status, reply) = {
        let mut shared = peer.shared.lock().unwrap();
        let script = shared.scripts.iter().find(|(text, ..)| body.contains(text));
        let (status, reply) =
            script.map_or((200, String::new()), |(_, status, reply)| (*status, reply.clone()));
        shared.received.push(Message { status, headers, body: body.clone() });
        (status, reply)
    };
    while peer.shared.lock().unwrap().held.iter().any(|text| body.contains(text)) {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    (StatusCode::from_u16(status).unwrap(), reply)
}
