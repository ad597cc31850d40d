//! The configuration in force, which a reload replaces whole.

use std::sync::{Arc, Mutex};

use super::Config;
use crate::task::lock;

#[derive(Clone)]
pub struct Settings(Arc<Mutex<Arc<Config>>>);

impl Settings {
    pub fn new(config: Arc<Config>) -> Self {
        Self(Arc::new(Mutex::new(config)))
    }

    /// An exchange in progress finishes under the configuration that it began with.
    pub fn get(&self) -> Arc<Config> {
        lock(&self.0).clone()
    }

    pub fn replace(&self, config: Arc<Config>) {
        // The old one may be large, and is freed outside the lock.
        let _old = std::mem::replace(&mut *lock(&self.0), config);
    }
}
