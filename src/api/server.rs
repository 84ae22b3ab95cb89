//! Taking connections, over TCP or TLS, and passing their requests to the routes.

use std::convert::Infallible;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderValue, Request, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use super::access::keep_from_other_sites;
use super::connections::{Connection, Connections, OpenConnection};
use super::credentials::Credentials;
use super::plain_stream::PlainStream;
use super::problem::{Problem, ProblemDocument};
use super::routes::{self, Handles};
use super::settings::Settings;

const BACKLOG: u32 = 4096;
/// It also bounds what is buffered for a connection.
const MAX_HEAD_BYTES: usize = 64 << 10;
/// The kernel ends a connection whose peer has vanished, or has read nothing of a reply, for this long.
const STALLED: Duration = Duration::from_secs(60);
/// How long the rest of a refused request is read and discarded.
const LINGER: Duration = Duration::from_secs(5);

pub struct Server {
    listener: Arc<TcpListener>,
    credentials: Arc<Credentials>,
    connections: Arc<Connections>,
    needs_token: bool,
}

/// What every connection's task needs.
struct Responder {
    credentials: Arc<Credentials>,
    connections: Arc<Connections>,
    routes: TowerToHyperService<Router>,
}

impl Server {
    /// Clients can connect from here on, and wait until [`run`](Self::run).
    pub fn bind(settings: &Settings, credentials: Arc<Credentials>) -> io::Result<Self> {
        Self::inherit(listen(settings.control)?.into_std()?, settings, credentials)
    }

    /// With a predecessor's listener.
    pub fn inherit(
        listener: std::net::TcpListener,
        settings: &Settings,
        credentials: Arc<Credentials>,
    ) -> io::Result<Self> {
        let has_tls = credentials.current().tls.is_some();
        Ok(Self {
            listener: Arc::new(TcpListener::from_std(listener)?),
            credentials,
            connections: Arc::new(Connections::new(settings.max_connections, has_tls)),
            needs_token: settings.token_file.is_some(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn listener(&self) -> Arc<TcpListener> {
        self.listener.clone()
    }

    pub fn has_tls(&self) -> bool {
        self.credentials.current().tls.is_some()
    }

    pub fn connections(&self) -> Arc<Connections> {
        self.connections.clone()
    }

    pub async fn run(self, handles: Handles) {
        let Self { listener, credentials, connections, needs_token } = self;
        let routes = TowerToHyperService::new(routes::router(handles, connections.clone(), needs_token));
        let responder = Arc::new(Responder { credentials, connections, routes });
        loop {
            responder.connections.until_suspended(false).await;
            for OpenConnection { stream, unread } in responder.connections.take_set_aside() {
                if let (Ok(peer), Ok(stream)) = (stream.peer_addr(), TcpStream::from_std(stream)) {
                    responder.admit(stream, peer, Some(unread));
                }
            }
            let accepted = tokio::select! {
                biased;
                () = responder.connections.until_suspended(true) => continue,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok((stream, peer)) => responder.admit(stream, peer, None),
                Err(error) => {
                    // Nearly always a lack of descriptors, which an idle connection can give back.
                    tracing::warn!("cannot accept a connection: {error}");
                    responder.connections.evict(false);
                    sleep(Duration::from_millis(10)).await;
                }
            }
            // A newcomer gets to send its request before a flood of others can push it out.
            tokio::task::yield_now().await;
        }
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit these.
    let options = SockRef::from(&socket);
    options.set_tcp_nodelay(true)?;
    options.set_tcp_user_timeout(Some(STALLED))?;
    options.set_tcp_keepalive(&TcpKeepalive::new().with_time(STALLED / 2).with_interval(STALLED / 6))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Responder {
    /// `unread` is for a connection that has been served before.
    fn admit(self: &Arc<Self>, stream: TcpStream, peer: SocketAddr, unread: Option<Bytes>) {
        let Ok(local) = stream.local_addr() else { return };
        let Some(connection) = Connection::admit(&self.connections, local) else {
            return self.refuse_connection(&stream);
        };
        if unread.is_some() {
            drop(connection.begin_request());
        }
        tokio::spawn(self.clone().serve_connection(stream, unread.unwrap_or_default(), peer, connection));
    }

    async fn serve_connection(
        self: Arc<Self>,
        stream: TcpStream,
        unread: Bytes,
        peer: SocketAddr,
        connection: Arc<Connection>,
    ) {
        let tls = self.credentials.current().tls.clone();
        let serving = async {
            match tls {
                None => self.serve_plain(stream, unread, peer, &connection).await,
                Some(tls) => match tls.accept(stream).await {
                    Ok(mut stream) => drop(self.serve_http(&mut stream, peer, &connection, || false).await),
                    Err(error) => tracing::warn!(%peer, "a TLS handshake failed: {error}"),
                },
            }
        };
        // A suspension wakes this task through `expired`, and a plain connection is then set aside first.
        tokio::select! {
            biased;
            () = serving => {}
            () = connection.expired() => {}
        }
    }

    async fn serve_plain(
        &self,
        stream: TcpStream,
        unread: Bytes,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) {
        let is_blocked = &AtomicBool::new(false);
        let mut plain = PlainStream { stream, unread, is_blocked };
        let may_stop =
            || self.connections.is_suspended() && connection.is_idle() && !is_blocked.load(Relaxed);
        if let Some(unread) = self.serve_http(&mut plain, peer, connection, may_stop).await
            && let Ok(stream) = plain.stream.into_std()
        {
            self.connections
                .set_aside(OpenConnection { stream, unread: [unread, plain.unread].concat().into() });
        }
    }

    /// If it has stopped because it `may_stop`, returns what has been read of the next request.
    async fn serve_http(
        &self,
        stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
        peer: SocketAddr,
        connection: &Arc<Connection>,
        may_stop: impl Fn() -> bool,
    ) -> Option<Bytes> {
        let service = service_fn(|mut request: Request<Incoming>| async move {
            let busy = connection.begin_request();
            request.extensions_mut().insert(connection.clone());
            let mut response = match connection.is_spare && request.uri().path() != "/livez" {
                true => self.too_many_connections().into_response(),
                false => self.answer(request, peer).await,
            };
            // A stream has no end to wait for.
            if connection.is_spare || response.body().size_hint().exact().is_none() {
                connection.end_after_reply();
            }
            if !connection.takes_further_requests() {
                response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
            }
            self.connections.count_reply(response.status());
            // The body carries the mark, since a stream keeps its connection busy.
            let keep_busy = move |error| {
                let _ = &busy;
                error
            };
            Ok::<_, Infallible>(response.map(|body| body.map_err(keep_busy)))
        });
        let mut http = http1::Builder::new();
        http.max_header_size(MAX_HEAD_BYTES).max_buf_size(MAX_HEAD_BYTES).header_read_timeout(None);
        let mut serving = http.serve_connection(TokioIo::new(&mut *stream), service);
        let outcome = std::future::poll_fn(|context| match Pin::new(&mut serving).poll(context) {
            Poll::Pending if may_stop() => Poll::Ready(None),
            outcome => outcome.map(Some),
        });
        let outcome = outcome.await;
        let unread = serving.into_parts().read_buf;
        match outcome {
            None => return Some(unread),
            Some(Err(error)) => tracing::debug!(%peer, "a connection failed: {error}"),
            Some(Ok(())) => {}
        }
        connection.end_after_reply();
        // Closing with input unread would reset the connection, and the client would not see why.
        let _ = stream.shutdown().await;
        let _ = timeout(LINGER, tokio::io::copy(stream, &mut tokio::io::sink())).await;
        None
    }

    async fn answer(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let mut request = request.map(Body::new);
        let admission = self.credentials.current().access.admit(&mut request);
        match admission {
            Ok(()) => {
                let mut response = self.routes.call(request).await.into_response();
                keep_from_other_sites(response.headers_mut());
                response
            }
            Err(problem) => {
                // Some clients ask without credentials first, to learn the scheme.
                if problem.status == StatusCode::FORBIDDEN || request.headers().contains_key("authorization")
                {
                    tracing::warn!(%peer, why = problem.detail, "turned a request away");
                }
                problem.into_response()
            }
        }
    }

    fn too_many_connections(&self) -> Problem {
        let limit = self.connections.limit;
        tracing::warn!(limit, "turned a connection away: all of max_connections are busy");
        Problem::unavailable(format!("all connections are busy: max_connections is {limit}"))
    }

    /// Says why, if that can be done at no cost, and closes.
    fn refuse_connection(&self, stream: &TcpStream) {
        let problem = self.too_many_connections();
        self.connections.count_reply(StatusCode::SERVICE_UNAVAILABLE);
        if self.credentials.current().tls.is_none() {
            let body = serde_json::to_string(&ProblemDocument::from(problem)).unwrap_or_default();
            let reply = format!(
                "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/problem+json\r\n\
                 content-length: {}\r\nconnection: close\r\n\r\n{body}",
                body.len()
            );
            let _ = (&*SockRef::from(stream)).write(reply.as_bytes());
        }
    }
}
