//! Sheds work under overload: auditors' first, then queries, and reports last.
//!
//! A refused query is asked again. A refused report may never be.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::config::Role;

/// The exchanges that are waiting for the database.
#[derive(Default)]
pub struct Admission(AtomicUsize);

pub struct Admitted<'a>(&'a Admission);

impl Admission {
    pub fn enter(&self) -> Admitted<'_> {
        self.0.fetch_add(1, Relaxed);
        Admitted(self)
    }

    /// Whether new work of a role is taken on. What has been taken on is finished.
    pub fn admits(&self, role: Role) -> bool {
        let limit = match role {
            Role::Auditor => 500,
            Role::Psap | Role::SmsGateway => 3000,
            Role::Network => 6000,
        };
        self.0.load(Relaxed) < limit
    }
}

impl Drop for Admitted<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn auditors_are_shed_first_and_reports_last_and_all_come_back() {
        let admission = Admission::default();
        let admitted = |waiting: usize| {
            let _waiting: Vec<_> = (0..waiting).map(|_| admission.enter()).collect();
            [Role::Auditor, Role::Psap, Role::Network].map(|role| admission.admits(role))
        };
        assert_eq!(
            [500, 3000, 6000, 0].map(admitted),
            [[false, true, true], [false, false, true], [false; 3], [true; 3]]
        );
    }
}
