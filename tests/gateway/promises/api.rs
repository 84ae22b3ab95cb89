//! The names of a running gateway: its routes, their parameters and fields, and its metrics.

use std::io::BufRead;

use super::{Names, add_fields};
use crate::harness::*;

/// Their values depend on the machine, the moment or the version.
const OPEN_LABELS: [&str; 5] = ["code", "io", "le", "version", "worker"];

pub fn add_all(names: &mut Names, gateway: &Gateway) {
    add_description(names, &gateway.get("/openapi.json").ok());
    // The description does not name the counters, nor the fields of a trace.
    add_fields(names, "field GET /v1/stats reply ", &gateway.stats());
    let [alice, _bob] = gateway.call("fire", json!({})).group(["alice", "bob"]);
    let trace = gateway.client().stream("/v1/calls/fire/trace").unwrap();
    alice.request();
    let line = trace.lines().map(Result::unwrap).find(|line| !line.is_empty()).unwrap();
    add_fields(names, "field GET /v1/calls/{call}/trace reply ", &serde_json::from_str(&line).unwrap());
    add_metrics(names, &gateway.get("/metrics").text);
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn add_description(names: &mut Names, api: &Value) {
    add_schema(names, api, "field of a problem ", &api["components"]["schemas"]["Problem"]);
    for (path, operations) in entries(&api["paths"]) {
        for (method, operation) in entries(operations) {
            let route = format!("{} {path}", method.to_uppercase());
            names.insert(format!("route {route}"));
            // One handler serves both.
            if method == "post" && operations["put"].is_object() {
                continue;
            }
            for parameter in items(&operation["parameters"]).filter(|parameter| parameter["in"] != "path") {
                let [place, name] = ["in", "name"].map(|key| parameter[key].as_str().unwrap());
                names.insert(format!("route {route} {place} {name}"));
            }
            let mut bodies = vec![("request", &operation["requestBody"])];
            for (status, reply) in
                entries(&operation["responses"]).filter(|(status, _)| status.starts_with('2'))
            {
                names.insert(format!("route {route} status {status}"));
                bodies.push(("reply", reply));
            }
            for (side, body) in bodies {
                for (_, content) in entries(&body["content"]) {
                    add_schema(names, api, &format!("field {route} {side} "), &content["schema"]);
                }
            }
        }
    }
}

/// Fields go by their paths, since a schema's own name is no promise.
fn add_schema(names: &mut Names, api: &Value, place: &str, schema: &Value) {
    let referred = schema["$ref"].as_str().map(|pointer| api.pointer(&pointer[1..]).unwrap());
    for part in ["allOf", "anyOf", "oneOf"].into_iter().flat_map(|key| items(&schema[key])).chain(referred) {
        add_schema(names, api, place, part);
    }
    for (name, field) in entries(&schema["properties"]) {
        names.insert(format!("{place}.{name}"));
        add_schema(names, api, &format!("{place}.{name}"), field);
    }
    for (key, step) in [("items", "[]"), ("additionalProperties", ".*")] {
        if schema[key].is_object() {
            add_schema(names, api, &format!("{place}{step}"), &schema[key]);
        }
    }
    names.extend(items(&schema["enum"]).filter_map(Value::as_str).map(|value| format!("{place} = {value}")));
}

fn add_metrics(names: &mut Names, page: &str) {
    for line in page.lines() {
        names.extend(line.strip_prefix("# TYPE ").map(|name_and_type| format!("metric {name_and_type}")));
        let Some((metric, rest)) = line.split_once('{').filter(|_| !line.starts_with('#')) else { continue };
        for label in rest.split('}').next().unwrap().split(',') {
            let name = label.split('=').next().unwrap();
            names.insert(format!(
                "metric {metric} {{{}}}",
                if OPEN_LABELS.contains(&name) { name } else { label }
            ));
        }
    }
}
