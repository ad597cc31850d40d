//! The API's OpenAPI 3.1 document. Its schemas come from the types that the handlers return.

use schemars::{JsonSchema, SchemaGenerator, generate::SchemaSettings};
use serde_json::{Map, Value, json};

use super::review::Review;
use crate::audit::{
    exchanges::{ExchangePage, ExchangeSearch},
    history::{History, Paging},
    search::{Page, Search},
    statistics::{Period, Statistics},
};

pub fn document() -> Value {
    let settings = SchemaSettings::draft2020_12()
        .for_serialize()
        .with(|settings| settings.definitions_path = "/components/schemas".into());
    let mut generator = SchemaGenerator::new(settings);
    let csv = || json!({ "text/csv": { "schema": { "type": "string" } } });
    let object = |media: &str| json!({ media: { "schema": { "type": "object" } } });
    let operations = [
        ("/calls", "Search calls, newest first", query::<Search>(), typed::<Page>(&mut generator)),
        ("/calls.csv", "Every call that fits a search, as a stream", query::<Search>(), csv()),
        (
            "/calls/{id}",
            "A page of a call's history, oldest first",
            query::<Paging>(),
            typed::<History>(&mut generator),
        ),
        (
            "/calls/{id}/review",
            "A call's flags, related calls, readers and standing against the seal",
            vec![],
            typed::<Review>(&mut generator),
        ),
        (
            "/calls/{id}/history.json",
            "A call's whole history",
            vec![],
            typed::<History>(&mut generator),
        ),
        ("/calls/{id}/history.csv", "A call's timeline", vec![], csv()),
        (
            "/calls/{id}/track.geojson",
            "A call's positions, uncertainties and track",
            vec![],
            object("application/geo+json"),
        ),
        (
            "/calls/{id}/evidence.json",
            "A call's records with inclusion proofs, for `lrf audit verify-bundle`",
            vec![],
            object("application/json"),
        ),
        (
            "/refused",
            "Refused and unmatched messages, newest first",
            query::<ExchangeSearch>(),
            typed::<ExchangePage>(&mut generator),
        ),
        (
            "/accesses",
            "Searches, views, exports, holds and purges, newest first",
            query::<ExchangeSearch>(),
            typed::<ExchangePage>(&mut generator),
        ),
        (
            "/refused.csv",
            "Every such message that fits, as a stream",
            query::<ExchangeSearch>(),
            csv(),
        ),
        (
            "/accesses.csv",
            "Every such access that fits, as a stream",
            query::<ExchangeSearch>(),
            csv(),
        ),
        (
            "/key",
            "The public key that verifies this node's evidence",
            vec![],
            json!({ "text/plain": { "schema": { "type": "string" } } }),
        ),
        (
            "/reports",
            "A period's figures by PSAP and network",
            query::<Period>(),
            typed::<Statistics>(&mut generator),
        ),
        ("/reports.csv", "The same figures as a table", query::<Period>(), csv()),
    ];
    let error = json!({ "type": "object", "required": ["error"], "properties": { "error": { "type": "string" } } });
    let paths = operations.into_iter().map(|(path, summary, mut parameters, content)| {
        if path.contains("{id}") {
            parameters.push(json!({ "name": "id", "in": "path", "required": true, "schema": { "type": "string", "format": "uuid" } }));
        }
        let failure = json!({ "description": "What went wrong", "content": { "application/json": { "schema": error } } });
        let responses = json!({ "200": { "description": summary, "content": content }, "default": failure });
        (format!("/api/v1{path}"), json!({ "get": { "summary": summary, "parameters": parameters, "responses": responses } }))
    });
    json!({
        "openapi": "3.1.0",
        "info": { "title": "lrf auditors' API", "version": "1" },
        "security": [{ "auditor": [] }],
        "paths": paths.collect::<Map<_, _>>(),
        "components": {
            "securitySchemes": { "auditor": { "type": "http", "scheme": "basic" } },
            "schemas": generator.take_definitions(true),
        },
    })
}

fn typed<T: JsonSchema>(generator: &mut SchemaGenerator) -> Value {
    json!({ "application/json": { "schema": generator.subschema_for::<T>() } })
}

/// Each field of `T` as an optional query parameter.
fn query<T: JsonSchema>() -> Vec<Value> {
    let schema = schemars::schema_for!(T);
    let fields = schema.get("properties").and_then(Value::as_object).into_iter().flatten();
    fields.map(|(name, field)| json!({ "name": name, "in": "query", "description": field["description"], "schema": { "type": field["type"][0] } })).collect()
}
