//! `floorgate top`: a live view of workers, drops, latency and the busiest calls, or of one call.

mod calls;
mod fit;
mod one_call;
mod overview;
mod readings;
mod screen;
mod verdict;

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::mpsc;
use std::time::Duration;

use clap::ArgMatches;
use ratatui::crossterm::event::{self, KeyCode, KeyEvent, KeyModifiers};
use ratatui::crossterm::terminal;
use ratatui::text::{Line, Text};
use ratatui::{DefaultTerminal, Frame};

use self::calls::Survey;
use self::readings::{History, Reading};
use self::screen::Screen;
use super::client::{Client, ClientError, call_path};
use super::config::{self, keys};
use super::failure::{Failure, Outcome};
use super::terminal::say;

const KEYBOARD_POLL: Duration = Duration::from_millis(100);
const LATE: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
#[command(args = config::flags(keys::REMOTE))]
pub struct Top {
    /// Open this call, to show its participants, talker, queue and findings
    call: Option<String>,
    /// The time between readings
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = crate::text::parse_duration)]
    interval: Duration,
    /// Print one screen as plain text, and exit; so it does whenever the output is not a terminal
    #[arg(long)]
    once: bool,
}

impl Top {
    pub fn run(self, flags: &ArgMatches) -> Outcome {
        let (gateway, mut survey) = (config::client(flags)?, Survey::default());
        let (interval, call) = (self.interval.max(KEYBOARD_POLL), self.call.as_deref());
        if let Some(call) = call {
            // A mistyped name is an error, where a call that ends later is not.
            gateway.get(&call_path(call))?;
        }
        let history = History::new(Reading::take(&gateway, &mut survey, call)?);
        let mut screen = Screen::new(gateway.url(), history, self.call.clone());
        if self.once || !io::stdout().is_terminal() {
            std::thread::sleep(interval.saturating_sub(screen.history.age()));
            screen.history.push(Reading::take(&gateway, &mut survey, call)?);
            return print(&screen);
        }
        let reader = Reader::start(gateway, survey, self.call, interval);
        let mut terminal = ratatui::try_init().map_err(Failure::runtime)?;
        let outcome = watch(&mut terminal, &mut screen, &reader, interval);
        ratatui::restore();
        outcome
    }
}

/// Takes readings on a thread of its own, so that a gateway that hangs does not take the keyboard with it.
struct Reader {
    /// Says which call is open.
    opened: mpsc::Sender<Option<String>>,
    /// Each comes with the call that was open.
    readings: mpsc::Receiver<(Option<String>, Result<Reading, ClientError>)>,
}

impl Reader {
    fn start(gateway: Client, mut survey: Survey, mut call: Option<String>, interval: Duration) -> Self {
        let ((opened, changes), (sender, readings)) = (mpsc::channel(), mpsc::sync_channel(1));
        std::thread::spawn(move || {
            loop {
                call = changes
                    .recv_timeout(interval)
                    .into_iter()
                    .chain(changes.try_iter())
                    .last()
                    .unwrap_or(call);
                let reading = Reading::take(&gateway, &mut survey, call.as_deref());
                if sender.send((call.clone(), reading)).is_err() {
                    return;
                }
            }
        });
        Self { opened, readings }
    }
}

fn watch(
    terminal: &mut DefaultTerminal,
    screen: &mut Screen,
    reader: &Reader,
    interval: Duration,
) -> Outcome {
    let mut changed = true;
    loop {
        if std::mem::take(&mut changed) {
            terminal.draw(|frame| draw(screen, frame))?;
        }
        if event::poll(KEYBOARD_POLL)? {
            changed = true;
            let was_open = screen.is_open;
            if event::read()?.as_key_press_event().is_some_and(|key| press(screen, key).is_break()) {
                return Ok(());
            }
            if screen.is_open != was_open {
                _ = reader.opened.send(screen.open_call().map(String::from));
            }
        }
        match reader.readings.try_recv() {
            _ if screen.paused => continue,
            Ok((call, reading)) => {
                screen.is_opening &= call.as_deref() != screen.open_call();
                screen.trouble = reading.map(|new| screen.history.push(new)).err().map(|why| why.to_string());
            }
            Err(_) if screen.trouble.is_none() && screen.history.age().saturating_sub(interval) > LATE => {
                screen.trouble = Some("the gateway is slow to answer; these figures are old".into());
            }
            Err(_) => continue,
        }
        changed = true;
    }
}

fn press(screen: &mut Screen, key: KeyEvent) -> ControlFlow<()> {
    match key.code {
        KeyCode::Esc | KeyCode::Left | KeyCode::Backspace if screen.is_open => screen.is_open = false,
        KeyCode::Char('q') | KeyCode::Esc => return ControlFlow::Break(()),
        KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => return ControlFlow::Break(()),
        KeyCode::Char('p' | ' ') => screen.paused = !screen.paused,
        KeyCode::Enter | KeyCode::Right => screen.open(),
        KeyCode::Up | KeyCode::Char('k') => screen.move_cursor(-1),
        KeyCode::Down | KeyCode::Char('j') => screen.move_cursor(1),
        KeyCode::PageUp => screen.move_cursor(-10),
        KeyCode::PageDown => screen.move_cursor(10),
        _ => {}
    }
    ControlFlow::Continue(())
}

fn draw(screen: &Screen, frame: &mut Frame) {
    let (width, height) =
        (usize::from(frame.area().width), usize::from(frame.area().height).saturating_sub(1));
    let mut lines = screen.lines(width, height);
    lines.resize(height, Line::default());
    lines.push(screen.keys(width));
    frame.render_widget(Text::from(lines), frame.area());
}

/// As wide as the terminal or `COLUMNS`, and as long as an open call needs.
fn print(screen: &Screen) -> Outcome {
    let terminal = terminal::size().ok().filter(|_| io::stdout().is_terminal()).map(|(columns, _)| columns);
    let width =
        terminal.or_else(|| std::env::var("COLUMNS").ok()?.parse().ok()).filter(|&it| it > 0).unwrap_or(80);
    let lines = screen.lines(width.into(), if screen.is_open { 1 << 20 } else { 24 });
    Ok(lines.iter().try_for_each(|line| say(line.to_string().trim_end()))?)
}
