//! How many connections the listeners may hold.

use std::sync::LazyLock;

use nix::sys::resource::{Resource, getrlimit};

use crate::config::Config;

pub const MAX_ADMIN_CONNECTIONS: usize = 256;
pub const MAX_AML_CONNECTIONS: usize = 2048;

/// Each connection may need a second descriptor for a rebid, and the rest of the gateway needs some.
pub fn mlp_limit(config: &Config) -> usize {
    static DESCRIPTORS: LazyLock<usize> = LazyLock::new(|| {
        getrlimit(Resource::RLIMIT_NOFILE)
            .map_or(1024, |(soft, _)| soft.try_into().unwrap_or(usize::MAX))
    });
    config.max_connections.min((DESCRIPTORS.saturating_sub(2 * MAX_ADMIN_CONNECTIONS) / 2).max(16))
}
