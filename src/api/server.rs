//! Taking connections, over TCP or TLS, and passing their requests to the routes.

use std::convert::Infallible;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{Request, StatusCode};
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};

use super::connections::{Connection, Connections};
use super::credentials::Credentials;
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
    listener: TcpListener,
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
        Ok(Self {
            listener: listen(settings.control)?,
            credentials,
            connections: Arc::new(Connections::new(settings.max_connections)),
            needs_token: settings.token_file.is_some(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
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
            match listener.accept().await {
                Ok((stream, peer)) => match Connection::admit(&responder.connections) {
                    Some(connection) => {
                        drop(tokio::spawn(responder.clone().serve_connection(stream, peer, connection)))
                    }
                    None => responder.refuse_connection(&stream),
                },
                Err(error) => {
                    // Nearly always a lack of descriptors, which an idle connection can give back.
                    tracing::warn!("cannot accept a connection: {error}");
                    responder.connections.evict();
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
    async fn serve_connection(
        self: Arc<Self>,
        stream: TcpStream,
        peer: SocketAddr,
        connection: Arc<Connection>,
    ) {
        let tls = self.credentials.current().tls.clone();
        let serving = async {
            match tls {
                None => self.serve_http(stream, peer, &connection).await,
                Some(tls) => match tls.accept(stream).await {
                    Ok(stream) => self.serve_http(stream, peer, &connection).await,
                    Err(error) => tracing::warn!(%peer, "a TLS handshake failed: {error}"),
                },
            }
        };
        tokio::select! {
            () = serving => {}
            () = connection.expired() => {}
        }
    }

    async fn serve_http(
        &self,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: SocketAddr,
        connection: &Arc<Connection>,
    ) {
        let service = service_fn(|request| async move {
            let busy = connection.begin_request();
            let response = self.answer(request, peer).await;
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
        if let Err(error) = http.serve_connection(TokioIo::new(&mut stream), service).await {
            tracing::debug!(%peer, "a connection failed: {error}");
        }
        // Closing with input unread would reset the connection, and the client would not see why.
        let _ = stream.shutdown().await;
        let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
    }

    async fn answer(&self, request: Request<Incoming>, peer: SocketAddr) -> Response {
        let mut request = request.map(Body::new);
        let admission = self.credentials.current().access.admit(&mut request);
        match admission {
            Ok(()) => self.routes.call(request).await.into_response(),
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

    /// Says why, if that can be done at no cost, and closes.
    fn refuse_connection(&self, stream: &TcpStream) {
        let limit = self.connections.limit;
        tracing::warn!(limit, "turned a connection away: all of max_connections are busy");
        self.connections.count_reply(StatusCode::SERVICE_UNAVAILABLE);
        if self.credentials.current().tls.is_none() {
            let problem =
                Problem::unavailable(format!("all connections are busy: max_connections is {limit}"));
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
