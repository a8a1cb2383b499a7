//! A request's dictionary, read into a command.

use bgf_sdp::Sdp;

use super::bencode::{self, Value};
use super::flags::{Fields, Name};
use crate::Millis;
use crate::call::{Selector, Signal};
use crate::error::{Error, invalid, quoted};
use crate::settings::Settings;

pub struct Request {
    pub command: Command,
    /// Names the keys and flags that were ignored.
    pub warning: Option<String>,
    /// The proxy takes `load limit` for a result.
    pub supports_load_limit: bool,
}

pub enum Command {
    Ping,
    Statistics,
    List { limit: Option<usize> },
    Call(String, Action),
}

pub enum Action {
    Offer(Box<(Signal, Sdp)>),
    Answer(Box<(Signal, Sdp)>),
    Delete {
        selector: Selector,
        delay: Option<Millis>,
        is_fatal: bool,
    },
    Query,
    Block {
        selector: Selector,
        is_blocked: bool,
        for_all: bool,
    },
}

impl Request {
    /// `body` is what follows the cookie.
    pub fn read(body: &[u8], settings: &Settings) -> Result<Self, Error> {
        if body.starts_with(b"{") {
            return Err(Error::Unsupported("JSON, in place of bencode,".into()));
        }
        let dictionary = bencode::read(body).map_err(invalid)?;
        let Value::Dictionary(entries) = &dictionary else {
            return Err(invalid("the request is not a dictionary"));
        };
        let name = dictionary
            .get("command")
            .and_then(Value::bytes)
            .ok_or_else(|| missing("command"))?;
        let folded = Name::new(name);
        let has_sdp = matches!(folded.as_str(), "offer" | "answer");
        let mut fields = Fields::read(entries, has_sdp, settings)?;
        let call_id = fields.call_id.take().ok_or_else(|| missing("call-id"));
        let command = match folded.as_str() {
            "ping" => Command::Ping,
            "statistics" => Command::Statistics,
            "list" => Command::List {
                limit: fields.limit,
            },
            "offer" => Command::Call(call_id?, Action::Offer(fields.description()?)),
            "answer" if fields.signal.to_tag.is_none() => return Err(missing("to-tag")),
            "answer" => Command::Call(call_id?, Action::Answer(fields.description()?)),
            "query" => Command::Call(call_id?, Action::Query),
            "delete" => Command::Call(
                call_id?,
                Action::Delete {
                    selector: fields.selector(),
                    delay: fields.delay,
                    is_fatal: fields.is_fatal,
                },
            ),
            verb @ ("block-media" | "unblock-media") => {
                let is_blocked = verb == "block-media";
                Command::Call(
                    call_id?,
                    Action::Block {
                        selector: fields.selector(),
                        is_blocked,
                        for_all: fields.for_all,
                    },
                )
            }
            _ => return Err(Error::Unsupported(format!("the command {}", quoted(name)))),
        };
        Ok(Self {
            command,
            warning: (!fields.ignored.is_empty())
                .then(|| format!("ignored: {}", fields.ignored.join(", "))),
            supports_load_limit: fields.supports_load_limit,
        })
    }
}

impl Fields<'_> {
    fn description(&mut self) -> Result<Box<(Signal, Sdp)>, Error> {
        let sdp = Sdp::parse(self.sdp.ok_or_else(|| missing("sdp"))?)?;
        if self.signal.from_tag.is_empty() {
            return Err(missing("from-tag"));
        }
        if self.signal.distrusts_sdp && self.signal.received_from.is_none() {
            return Err(invalid(
                "the flag `SIP source address` needs `received-from`",
            ));
        }
        Ok(Box::new((std::mem::take(&mut self.signal), sdp)))
    }

    fn selector(&mut self) -> Selector {
        let signal = std::mem::take(&mut self.signal);
        Selector {
            from_tag: Some(signal.from_tag).filter(|tag| !tag.is_empty()),
            to_tag: signal.to_tag,
            via: signal.via,
            label: signal.label,
            status: signal.status,
        }
    }
}

fn missing(key: &str) -> Error {
    invalid(format_args!("the request has no `{key}`"))
}
