use bgf_spdf::Refusal;

/// Why a request changed nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sdp(#[from] bgf_sdp::Error),
    /// A peer's text in it is quoted and escaped.
    #[error("{0}")]
    Invalid(String),
    /// What we do not do, and cannot ignore without breaking the media.
    #[error("{0} is not supported")]
    Unsupported(String),
    /// In rtpengine's words, which scripts look for.
    #[error("Unknown call-id")]
    UnknownCall,
    #[error("the call has no such tag, label or branch")]
    UnknownParty,
    #[error(transparent)]
    Refused(#[from] Refusal),
}

pub(crate) fn invalid(why: impl ToString) -> Error {
    Error::Invalid(why.to_string())
}

/// The start of a peer's text, fit for a message or a log line.
pub(crate) fn quoted(text: impl AsRef<[u8]>) -> String {
    let text = text.as_ref();
    format!("{:?}", String::from_utf8_lossy(&text[..text.len().min(60)]))
}
