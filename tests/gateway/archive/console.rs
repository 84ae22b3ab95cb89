//! The console, in a real browser.

use std::io::{Read, Write};
use std::net::TcpListener;

use super::browser::{Browser, ENTER};
use super::{Folder, say};
use crate::harness::*;

const TOKEN: &str = "a-token-for-the-console";

fn console_of(gateway: &Gateway, host: &str) -> String {
    format!("http://operator:{TOKEN}@{host}:{}/console", gateway.control.port())
}

#[test]
fn it_needs_the_token_and_its_origin_may_only_read() {
    let gateway = Gateway::setup().token(TOKEN).start();
    gateway.request("GET", "/console", &[("authorization", "")], b"").refused(401);
    let page = gateway.get("/console");
    assert!(page.headers["content-security-policy"].to_str().unwrap().starts_with("default-src 'none'"));

    let status = |method, path, site, destination| {
        gateway
            .request(method, path, &[("sec-fetch-site", site), ("sec-fetch-dest", destination)], b"{}")
            .status
    };
    assert_eq!(status("GET", "/v1/calls", "same-origin", "empty"), 200);
    assert_eq!(status("PUT", "/v1/calls/fire", "same-origin", "empty"), 403);
    assert_eq!(status("POST", "/v1/calls/fire?method=delete", "same-origin", "document"), 403);
    assert_eq!(status("GET", "/console", "cross-site", "document"), 200);
    assert_eq!(status("GET", "/console", "cross-site", "iframe"), 403);
    assert_eq!(status("GET", "/v1/calls", "cross-site", "document"), 403);
}

#[test]
#[ignore = "needs Chromium and the AMR-WB libraries"]
fn an_operator_finds_a_call_follows_it_and_plays_a_burst_by_keyboard() {
    const MARKUP: &str = "<img src=x onerror=document.title=1>&amp;#?/";
    let folder = Folder::new();
    let gateway = folder.setup().token(TOKEN).start();
    (0..40).for_each(|index| drop(gateway.call(&format!("idle-{index:02}"), json!({}))));
    let call = gateway.call(&format!("north{MARKUP}"), json!({"record": true, "group": MARKUP}));
    let ann = Phone::new(MARKUP).join(&call, json!({"user": MARKUP}));
    let bob = Phone::new("bob").offering("mc_queueing").join(&call, json!({}));
    let _held = Phone::new("held").with_attribute("inactive").join(&call, json!({}));

    let browser = Browser::start();
    browser.resize(1280, 900);
    browser.open(&console_of(&gateway, "127.0.0.1"));
    browser.shows("health", "Serving");
    browser.shows("calls-note", "15 of 41 shown");
    browser.tab_to("#calls-next");
    browser.press([ENTER]);
    browser.shows("call-rows", "idle-15 idle");
    browser.tab_to("[name=prefix]");
    browser.press("nor".chars());
    browser.shows("calls-note", "1 of 41 shown");
    browser.tab_to("#call-rows a");
    browser.press([ENTER]);
    browser.shows("call-title", &format!("Call north{MARKUP}"));
    browser.shows("participant-rows", "listening on hold");
    browser.awaits("'following' in document.getElementById('ladder').dataset");

    ann.request();
    ann.expect(Granted);
    bob.expect(Taken);
    bob.request();
    bob.expect(QueuePositionInfo);
    bob.hears(&ann.talk(25));
    browser.shows("histograms", "25 in all");
    browser.shows("call-rows", &format!("north{MARKUP} {MARKUP} 1 3"));
    browser.shows("participant-rows", &format!("{MARKUP} {MARKUP} talking"));
    browser.shows("participant-rows", "queued, number 1");
    browser.shows("ladder", &format!("{MARKUP} Floor Granted"));
    browser.shows("ladder", "2 participants Floor Taken");
    assert_eq!(
        browser.value("[...document.querySelectorAll('.arrow')].map(it => it.classList[1]).join()"),
        "in,out,out,in,out"
    );

    ann.release();
    browser.shows("burst-rows", &format!("north{MARKUP} {MARKUP}"));
    browser.tab_to("#burst-rows button");
    browser.press([ENTER]);
    browser.awaits("document.getElementById('player').played.length > 0");
    assert_eq!(browser.value("document.getElementById('player').duration"), 0.5);

    browser.resize(320, 640);
    assert_eq!(
        browser.value("document.documentElement.scrollWidth <= document.documentElement.clientWidth"),
        true
    );
    assert_eq!(browser.value("[document.title, document.images.length]"), json!(["floorgate", 0]));
    assert_eq!(browser.errors(), json!([]));

    drop(gateway);
    browser.shows("health", "Out of date: the gateway does not answer");
}

/// Over plain HTTP to a name, a browser sends no `Sec-Fetch-Site`, and it remembers the console's token.
#[test]
#[ignore = "needs Chromium and the AMR-WB libraries"]
fn another_site_gets_nothing_from_a_browser_that_has_the_token() {
    let folder = Folder::new();
    let gateway = folder.setup().token(TOKEN).start();
    let call = gateway.call("fire", json!({"record": true}));
    let [ann, bob] = call.group(["ann", "bob"]);
    say(&ann, &bob, 10);
    let burst = gateway.bursts("", 1).remove(0);

    let site = TcpListener::bind("127.0.0.1:0").unwrap();
    let other_site = format!("http://other.test:{}/", site.local_addr().unwrap().port());
    std::thread::spawn(move || {
        for mut stream in site.incoming().flatten().take(20) {
            std::thread::spawn(move || {
                let _ = stream.read(&mut [0; 4096]);
                let _ = stream.write_all(b"HTTP/1.0 200 OK\r\ncontent-type: text/html\r\n\r\nAnother site");
            });
        }
    });
    let browser = Browser::start();
    browser.open(&console_of(&gateway, "gateway.test"));
    browser.shows("burst-rows", "Play");

    let api = format!("http://gateway.test:{}/v1", gateway.control.port());
    let read = format!("fetch('{api}/calls', {{credentials: 'include'}}).then(it => it.ok, () => false)");
    let play = format!(
        "new Promise(done => Object.assign(new Audio('{api}/bursts/{}/audio'),
            {{onloadedmetadata: () => done(true), onerror: () => done(false)}}))",
        burst["id"]
    );
    // The console's own policy would stop the player, so the gateway's origin is shown by another of its pages.
    browser.open(&format!("{api}/calls"));
    assert_eq!([browser.value(&read), browser.value(&play)], [true; 2]);
    browser.open(&other_site);
    assert_eq!([browser.value(&read), browser.value(&play)], [false; 2]);
    let delete = "{method: 'POST', mode: 'no-cors', credentials: 'include'}";
    browser.value(&format!("fetch('{api}/calls/fire?method=delete', {delete}).then(() => 0, () => 0)"));
    gateway.log_line("Origin: a web page may not use this API");
    call.show();
}

#[test]
#[ignore = "needs Chromium"]
fn sessions_and_bearers_are_shown_while_there_are_any() {
    const MARKUP: &str = "<b>&amp;";
    let folder = Folder::new();
    let (gateway, browser) = (folder.setup().token(TOKEN).start(), Browser::start());
    let call = gateway.call("fire", json!({"group": "sip:g"}));
    browser.open(&(console_of(&gateway, "127.0.0.1") + "#call=fire"));
    browser.awaits("'following' in document.getElementById('ladder').dataset");
    assert_eq!(
        browser.value("['sessions', 'bearers'].every(id => document.getElementById(id).hidden)"),
        true
    );

    BmSc::with_bearer(&gateway, "north", json!({"timers_ms": {"t16": 50}}));
    call.update(json!({"bearers": ["north"]}));
    let (ann, [bob]) =
        (Session::open(&gateway, Phone::new("ann"), json!({"user": MARKUP})), call.group(["bob"]));
    ann.join(&gateway, &call, json!({}));
    ann.take_floor([&bob]);
    call.put("bob", json!({"listening": "north"})).ok();
    browser.shows("session-rows", &format!("ann {MARKUP} in use sip:fire@example.org"));
    browser.shows("bearer-rows", "1 of 2 in use 239.10.0.2:40002 for fire");
    browser.shows("participant-rows", "listening on bearer north");
    browser.shows("ladder", "bearer north Map Group To Bearer");
    assert_eq!(browser.value("document.getElementById('ladder').innerText.split('Map Group').length"), 2);
    assert_eq!(browser.errors(), json!([]));
}
