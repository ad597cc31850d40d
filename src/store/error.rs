//! What can go wrong with the database, and whether waiting or writing less can help.

use sqlx::migrate::MigrateError;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("PostgreSQL did not answer in time")]
    Late,
    #[error(
        "the database is not set up for this version of lrf; `lrf serve` of the newer version does that"
    )]
    NotMigrated,
    #[error(
        "the database's encoding is {0}, which cannot hold every message; create it with ENCODING 'UTF8'"
    )]
    Encoding(String),
    #[error("it has lost commits")]
    LostCommits,
    #[error("PostgreSQL: {}", describe(.0))]
    Sql(#[from] sqlx::Error),
    #[error("the database cannot be brought up to date: {0}")]
    Migration(#[from] MigrateError),
    #[error("a stored row is unreadable at its column {}", .0.column())]
    Unreadable(#[from] serde_json::Error),
}

/// The server's message about bad data can quote that data, so only its code is given.
fn describe(error: &sqlx::Error) -> String {
    match error.as_database_error() {
        Some(error) if error.code().is_some_and(|code| code.starts_with("22")) => {
            format!("bad data, SQLSTATE {}", error.code().unwrap_or_default())
        }
        Some(error) => error.message().into(),
        None => error.to_string(),
    }
}

impl Error {
    /// Whether the fault lies with what was being written, so that other writes can succeed.
    pub fn is_about_data(&self) -> bool {
        matches!(self, Self::Unreadable(_)) || self.is_in_class(&["21", "22", "23", "54", "P0"])
    }

    /// Whether no server was reached, or only one that is starting or stopping.
    pub fn is_silence(&self) -> bool {
        matches!(self, Self::Late | Self::Sql(sqlx::Error::Io(_)))
            || self.is_in_class(&["08", "57P"])
    }

    /// Whether waiting cannot help: a wrong password, a missing database, a schema from the future.
    pub fn is_permanent(&self) -> bool {
        matches!(
            self,
            Self::Encoding(_)
                | Self::Migration(
                    MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_)
                )
        ) || self.is_in_class(&["28", "3D", "42"])
    }

    fn is_in_class(&self, classes: &[&str]) -> bool {
        let (Self::Sql(error)
        | Self::Migration(
            MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _),
        )) = self
        else {
            return false;
        };
        error
            .as_database_error()
            .and_then(|error| error.code())
            .is_some_and(|code| classes.iter().any(|class| code.starts_with(class)))
    }
}

pub type Result<T> = std::result::Result<T, Error>;
