//! The journal in virtual time, with a model in PostgreSQL's place.

mod interface;
mod model;
mod scenes;
mod simulation;
mod site;
