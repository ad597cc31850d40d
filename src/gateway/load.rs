//! Sheds work under overload: auditors' first, then queries, and reports last.
//!
//! A refused query is asked again. A refused report may never be.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::config::Role;

/// The exchanges that are waiting for the database.
#[derive(Default)]
pub struct Load(AtomicUsize);

pub struct Waiting<'a>(&'a Load);

impl Load {
    pub fn wait(&self) -> Waiting<'_> {
        self.0.fetch_add(1, Relaxed);
        Waiting(self)
    }

    pub fn waiting(&self) -> usize {
        self.0.load(Relaxed)
    }

    /// Whether new work of a role is taken on. What has been taken on is finished.
    pub fn admits(&self, role: Role) -> bool {
        let limit = match role {
            Role::Auditor => 500,
            Role::Psap => 3000,
            Role::Network => 6000,
        };
        self.waiting() < limit
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auditors_are_shed_first_and_reports_last_and_all_come_back() {
        let load = Load::default();
        let admitted = |waiting: usize| {
            let _waiting: Vec<_> = (0..waiting).map(|_| load.wait()).collect();
            [Role::Auditor, Role::Psap, Role::Network].map(|role| load.admits(role))
        };
        assert_eq!(
            [500, 3000, 6000, 0].map(admitted),
            [[false, true, true], [false, false, true], [false; 3], [true; 3]]
        );
    }
}
