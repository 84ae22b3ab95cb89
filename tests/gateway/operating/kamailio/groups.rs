//! Which call an INVITE joins: every way to name one group leads to one call, and no two groups share one.

use super::dialog::*;
use super::*;

const SERVICE: &str = "sip:mcptt-service@example.org";
const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";
const CIPHER: &str = r#"<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#">
    <CipherData><CipherValue>c2VjcmV0</CipherValue></CipherData></EncryptedData>"#;

fn info(parameters: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n\
         <mcpttinfo xmlns=\"{NAMESPACE}\"><mcptt-Params>{parameters}</mcptt-Params></mcpttinfo>"
    )
}

fn request_uri(uri: &str) -> String {
    format!("<mcptt-request-uri type=\"Normal\"><mcpttURI>{uri}</mcpttURI></mcptt-request-uri>")
}

/// Dials the service URI with this `mcptt-info`, as a TS 24.379 client does.
#[track_caller]
fn invite(kamailio: &Kamailio, info: &str, status: u16) -> Dialog {
    let mut dialog = kamailio.dial("alice", SERVICE);
    dialog.invite_with(MULTIPART, multipart(&[(SDP, &dialog.phone.sdp()), (MCPTT_INFO, info)]), status);
    dialog
}

/// Each call's id, and how many it has.
fn calls(gateway: &Gateway) -> Vec<(String, u64)> {
    let calls = gateway.get("/v1/calls").ok()["calls"].take();
    let row =
        |call: &Value| (call["id"].as_str().unwrap().into(), call["participant_count"].as_u64().unwrap());
    calls.as_array().unwrap().iter().map(row).collect()
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn police_does_not_hear_fire() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let [mut fire, police] =
        ["fire", "police"].map(|name| invite(&kamailio, &info(&request_uri(&group(name))), 200));
    let (plain_fire, plain_police) = (kamailio.join("bob", "fire"), kamailio.join("carol", "police"));
    share_a_floor(&fire.phone, &[&plain_fire.phone]);
    share_a_floor(&plain_police.phone, &[&police.phone]);
    [&plain_police, &fire].iter().for_each(|member| member.phone.heard_nothing_else());

    // A re-INVITE stays in its group, whether it names it again or not, and cannot name another.
    fire.invite(200);
    for (name, status) in [("fire", 200), ("police", 400)] {
        let parts = [(SDP, &*fire.phone.sdp()), (MCPTT_INFO, &info(&request_uri(&group(name))))];
        fire.invite_with(MULTIPART, multipart(&parts), status);
    }
    // The Contact names the session, at which a client that has lost its dialog calls again.
    let mut again = kamailio.dial("dave", &fire.target);
    again.invite(200);
    let _in_the_body = invite(&kamailio, &info(&request_uri(&fire.target)), 200);
    assert_eq!(calls(&gateway), [(group("fire"), 4), (group("police"), 2)]);

    let mut late = kamailio.dial("erin", &police.target);
    [police, plain_police].iter_mut().for_each(|member| member.bye(200));
    late.invite(404);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn every_spelling_of_a_group_leads_to_one_call() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let mut joined = Vec::new();
    let with_port = format!("sip:fire@example.org:{}", kamailio.port());
    for uri in
        ["SIP:fire@Example.ORG", "sip:%66ir%65@example.org.", "sip:fire@example.org;user=ip", &with_port]
    {
        joined.push(kamailio.dial("alice", uri));
        joined.last_mut().unwrap().invite(200);
        joined.push(invite(&kamailio, &info(&request_uri(uri)), 200));
    }

    let (fire, police) = (request_uri("sip:fire@example.org"), request_uri("sip:police@example.org"));
    for document in [
        info(&request_uri("sips:fire@example.org")),
        info(&request_uri("\r\n  sip:fire@example.org\r\n")),
        info(&request_uri("sip:f&#105;re&#x40;example.org")),
        info(&request_uri("<![CDATA[sip:fire@example.org]]>")),
        info("<mcptt-request-uri>sip:fire@example.org</mcptt-request-uri>"),
        info(&format!("<!-- {police} -->{fire}")),
        info(&format!("<session-type>prearranged</session-type>{fire}")),
        info(&(police.replace("request-uri", "calling-user-id") + &fire)),
        info(&format!("<mcptt-client-id type=\"Encrypted\">{CIPHER}</mcptt-client-id>{fire}")),
        format!("\u{feff}{}", info(&fire)),
        format!("\r\n{}", info(&fire)),
        format!("<mcpttinfo><mcptt-Params>{fire}</mcptt-Params></mcpttinfo>"),
        format!(
            "<m:mcpttinfo xmlns:m='{NAMESPACE}'><m:mcptt-Params><m:mcptt-request-uri type='Normal'>\
             <m:mcpttURI>sip:fire@example.org</m:mcpttURI></m:mcptt-request-uri></m:mcptt-Params></m:mcpttinfo>"
        ),
    ] {
        joined.push(invite(&kamailio, &document, 200));
    }

    let document = info(&fire);
    let latin_1 = info(&format!("{fire}<anyExt>\u{1}</anyExt>")).replace("UTF-8", "ISO-8859-1");
    let nested = multipart(&[(MCPTT_INFO, &document)]).replace("--part", "--inner");
    let location = ("application/vnd.3gpp.mcptt-location-info+xml", "<location-info/>");
    let plain = multipart(&[(SDP, "OFFER"), (MCPTT_INFO, &document)]);
    for (content_type, body) in [
        (MULTIPART, multipart(&[location, (MCPTT_INFO, &document), (SDP, "OFFER")])),
        (
            MULTIPART,
            multipart(&[(SDP, "OFFER"), ("Application/VND.3gpp.MCPTT-info+XML; charset=utf-8", &document)]),
        ),
        (MULTIPART, multipart(&[(SDP, "OFFER"), ("multipart/related; boundary=inner", &nested)])),
        (MULTIPART, multipart(&[(SDP, "OFFER"), (MCPTT_INFO, &latin_1)])),
        (MULTIPART, plain.replace("Content-Type: ", "Content-ID: <1@example.org>\r\ncontent-type:")),
        (MULTIPART, format!("a preamble\r\n{}", plain.replace("\r\n", "\n"))),
        ("Multipart/Mixed ;\r\n Boundary=\"a b\"", plain.replace("--part", "--a b")),
    ] {
        let mut dialog = kamailio.dial("alice", SERVICE);
        // 1 stands for an octet that is not UTF-8.
        let body = body.replace("OFFER", &dialog.phone.sdp()).into_bytes();
        let body: Vec<_> = body.into_iter().map(|octet| if octet == 1 { 0xe9 } else { octet }).collect();
        dialog.invite_with(content_type, body, 200);
        joined.push(dialog);
    }

    // This mcptt-info names no group, so the Request-URI does.
    let mut dialog = kamailio.dial("alice", &group("fire"));
    dialog.invite_with(MULTIPART, multipart(&[(MCPTT_INFO, &info("")), (SDP, &dialog.phone.sdp())]), 200);
    assert_eq!(calls(&gateway), [(group("fire"), joined.len() as u64 + 1)]);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn groups_that_look_alike_have_calls_of_their_own() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let long = "x".repeat(300);
    let uris = [
        "sip:fire@example.org",
        "sip:fire@example.net",
        "sip:fire@example.org:7000",
        "sip:Fire@example.org",
        "sip:fire;north@example.org",
        "sip:fire;south@example.org",
        "sip:fire%40example.org@example.org",
        "sip:fire%2540example.org@example.org",
        "sip:fire%00@example.org",
        "sip:fire%FE@example.org",
        "sip:fire%FF@example.org",
        "sip:fire+north@example.org",
        "sip:fire%20north@example.org",
        "sip:fire/participants/x@example.org",
        "sip:../fire?method=delete@example.org",
        "sip:fire'%22%5C$var(x)@example.org",
        "sip:pompiers-%C3%A9@example.org",
        "sip:fire@[2001:db8::1]",
        "sip:fire@[2001:db8::2]",
        "tel:+15550100",
        "tel:+15550101",
        &format!("sip:{long}1@example.org"),
        &format!("sip:{long}2@example.org"),
    ];
    let mut members = Vec::new();
    for uri in uris {
        members.extend([invite(&kamailio, &info(&request_uri(uri)), 200), kamailio.dial("bob", uri)]);
        members.last_mut().unwrap().invite(200);
    }
    let found = calls(&gateway);
    assert!(found.len() == uris.len() && found.iter().all(|&(_, count)| count == 2), "{found:#?}");

    for same in ["sip:pompiers-é@example.org", "sip:fire@[2001:DB8:0::1]"] {
        members.push(invite(&kamailio, &info(&request_uri(same)), 200));
    }
    assert_eq!(calls(&gateway).len(), uris.len());
    members.iter_mut().for_each(|member| member.bye(200));
    assert_eq!(calls(&gateway), []);
}

#[test]
#[ignore = "needs kamailio and kamailio-python3-modules"]
fn a_group_that_cannot_be_read_is_refused_and_never_taken_from_the_request_uri() {
    let gateway = Gateway::start();
    let kamailio = Kamailio::start(&[&gateway]);
    let fire = request_uri("sip:fire@example.org");
    for (document, status) in [
        (info(&format!("<mcptt-request-uri type=\"Encrypted\">{CIPHER}</mcptt-request-uri>")), 403),
        (
            info(
                "<mcptt-request-uri type=\"Encrypted\"><mcpttURI>sip:c2Vj@example.org</mcpttURI></mcptt-request-uri>",
            ),
            403,
        ),
        (info(CIPHER), 403),
        (info(&format!("<session-type>private</session-type>{}", request_uri("sip:bob@example.org"))), 403),
        (info("<mcptt-request-uri/>"), 404),
        (info(&request_uri("fire")), 404),
        (info(&request_uri("sip:example.org")), 404),
        (info(&request_uri("sip:fire@example.org sip:police@example.org")), 404),
        (info(&(request_uri("sip:police@example.org") + &fire)), 400),
        (info(&fire).replace("</mcpttinfo>", ""), 400),
        (info(&fire).replace("UTF-8", "no-such-encoding"), 400),
        (format!("<!DOCTYPE a [<!ENTITY b 'fire'>]><a>{}</a>", request_uri("sip:&b;@example.org")), 400),
        (String::new(), 400),
    ] {
        invite(&kamailio, &document, status);
    }
    for (kind, status) in [
        ("application/xml", 400),
        ("application/pkcs7-mime", 415),
        ("application/vnd.3gpp.mcvideo-info+xml", 415),
    ] {
        let mut dialog = kamailio.dial("alice", SERVICE);
        dialog.invite_with(MULTIPART, multipart(&[(SDP, &dialog.phone.sdp()), (kind, &info(&fire))]), status);
    }
    kamailio.dial("alice", "sip:example.org").invite(404);
    assert_eq!(calls(&gateway), []);
}
