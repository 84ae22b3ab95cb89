//! What holds for many routes alike, added to the description that the handlers give of themselves.

use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use super::access::OPEN_PATHS;
use super::problem::ProblemDocument;

const ABOUT: &str = "Floor control and media for mission-critical push-to-talk. Every request is safe to \
    repeat, and a refused one changes nothing. POST works wherever PUT does, and POST with ?method=delete \
    wherever DELETE does.";

pub fn complete(generated: &OpenApi, needs_token: bool) -> Value {
    let mut api = json!(generated);
    api["info"] = json!({
        "title": "floorgate",
        "version": env!("CARGO_PKG_VERSION"),
        "description": ABOUT,
        "license": {"name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE")},
    });
    api["components"]["schemas"]["Problem"] = json!(ProblemDocument::schema());
    if needs_token {
        let scheme = |name| json!({"type": "http", "scheme": name});
        api["components"]["securitySchemes"] = json!({"bearer": scheme("bearer"), "basic": scheme("basic")});
        api["security"] = json!([{"bearer": []}, {"basic": []}]);
    }
    for (path, item) in entries(&mut api["paths"]) {
        if let Some(put) = item.pointer("/put/operationId").and_then(Value::as_str).map(str::to_owned) {
            item["post"]["operationId"] = json!(format!("{put}_by_post"));
        }
        for (method, operation) in entries(item) {
            complete_operation(path, method, operation);
        }
    }
    api
}

fn complete_operation(path: &str, method: &str, operation: &mut Value) {
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let ids: Vec<_> = names.map(path_parameter).collect();
    let (is_open, has_body) = (OPEN_PATHS.contains(&path), matches!(method, "put" | "post"));
    let problems = [
        (400, !is_open, "The request cannot be read"),
        (401, !is_open, "The token is missing or wrong"),
        (403, !is_open, "The request came from a web page"),
        (
            404,
            !ids.is_empty() || path == "/v1/bursts",
            "There is no such call, participant, session, bearer, burst or archive",
        ),
        (408, has_body, "The body came too slowly"),
        (409, has_body, "It conflicts with the state of the call, session or bearer"),
        (413, has_body, "The body or an SDP is too large"),
        (422, !is_open, "A value is wrong, or a field unknown"),
        (503, true, "Full, draining, standing by, or a worker has failed"),
        (504, !is_open, "A worker hung after taking the request"),
        (507, method != "get", "The change is in effect, but the store cannot be written"),
    ];
    for (status, _, description) in problems.into_iter().filter(|&(_, applies, _)| applies) {
        let content =
            json!({"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}});
        operation["responses"][status.to_string()] = json!({"description": description, "content": content});
    }
    if !ids.is_empty() {
        let in_query =
            operation["parameters"].as_array().into_iter().flatten().filter(|it| it["in"] == "query");
        operation["parameters"] = ids.into_iter().chain(in_query.cloned()).collect();
    }
    if is_open {
        operation["security"] = json!([]);
    }
    // The body may be left out, but it may not be `null`.
    if let Some(schema) = operation.pointer_mut("/requestBody/content/application~1json/schema")
        && let Some(named) = schema
            .get("oneOf")
            .and_then(Value::as_array)
            .and_then(|forms| forms.iter().find(|form| form["$ref"].is_string()))
    {
        *schema = named.clone();
    }
}

fn path_parameter(name: &str) -> Value {
    let schema = json!({"type": "string", "minLength": 1});
    json!({"name": name, "in": "path", "required": true, "description": "Text of up to 255 octets", "schema": schema})
}

fn entries(object: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    object.as_object_mut().into_iter().flatten()
}
