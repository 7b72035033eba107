//! The one form of every error: a status, MySQL's number and symbol, and a message.

use std::fmt::{self, Display};

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use ringspace_offline::file;
use ringspace_sql::rowtext::{OptionError, ReadError, ReadErrorKind, WriteError};
use ringspace_storage::{Code, Error};
use serde::Serialize;
use utoipa::ToSchema;

pub(super) type Result<T, E = ApiError> = std::result::Result<T, E>;

/// MySQL's nearest errors for what goes wrong before the engine is asked.
pub(super) mod code {
    ringspace_format::error_codes! {
        CON_COUNT_ERROR = 1040 "08004",
        ACCESS_DENIED_ERROR = 1045 "28000",
        UNKNOWN_COM_ERROR = 1047 "08S01",
        NET_PACKET_TOO_LARGE = 1153 "08S01",
        NET_READ_ERROR = 1158 "08S01",
        NET_READ_INTERRUPTED = 1159 "08S01",
        KEY_DOES_NOT_EXITS = 1176 "42000",
        FT_MATCHING_KEY_NOT_FOUND = 1191 "HY000",
        SPECIFIC_ACCESS_DENIED_ERROR = 1227 "42000",
        INVALID_JSON_TEXT = 3140 "22032",
    }
}

#[derive(Debug)]
pub(super) struct ApiError {
    status: StatusCode,
    details: Box<Details>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Error)]
pub(super) struct ErrorBody {
    error: Details,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = ErrorDetails)]
pub(super) struct Details {
    /// MySQL's number for the error.
    code: u16,
    name: &'static str,
    message: String,
    /// Where the fault is in uploaded rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    line: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    column: Option<String>,
}

/// An error that is not listed is the request's fault.
fn status_of(code: Code) -> StatusCode {
    match code.name.trim_start_matches("ER_") {
        "ACCESS_DENIED_ERROR" => StatusCode::UNAUTHORIZED,
        "SPECIFIC_ACCESS_DENIED_ERROR" => StatusCode::FORBIDDEN,
        "UNKNOWN_COM_ERROR"
        | "FILE_NOT_FOUND"
        | "BAD_DB_ERROR"
        | "DB_DROP_EXISTS"
        | "BAD_TABLE_ERROR"
        | "NO_SUCH_TABLE"
        | "TABLESPACE_MISSING_WITH_NAME"
        | "NO_SUCH_THREAD" => StatusCode::NOT_FOUND,
        "NET_READ_INTERRUPTED" => StatusCode::REQUEST_TIMEOUT,
        "DB_CREATE_EXISTS"
        | "DB_DROP_RMDIR"
        | "TABLE_EXISTS_ERROR"
        | "FILE_EXISTS_ERROR"
        | "DUP_ENTRY"
        | "LOCK_WAIT_TIMEOUT"
        | "LOCK_DEADLOCK"
        | "LOCK_NOWAIT"
        | "QUERY_INTERRUPTED"
        | "TABLE_DEF_CHANGED"
        | "TABLESPACE_EXISTS"
        | "TABLESPACE_DISCARDED"
        | "TABLESPACE_IS_NOT_EMPTY"
        | "TABLESPACE_DUP_FILENAME"
        | "SCHEMA_DIR_EXISTS"
        | "TABLE_SCHEMA_MISMATCH" => StatusCode::CONFLICT,
        "CLIENT_INTERACTION_TIMEOUT" => StatusCode::GONE,
        "NET_PACKET_TOO_LARGE" => StatusCode::PAYLOAD_TOO_LARGE,
        "GET_ERRNO" | "CANT_LOCK" | "UNKNOWN_ERROR" | "TABLE_CORRUPT" | "TABLESPACE_MISSING" => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
        "CON_COUNT_ERROR" | "OUT_OF_RESOURCES" | "SERVER_SHUTDOWN" | "SERVER_ISNT_AVAILABLE" => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        "DISK_FULL" | "RECORD_FILE_FULL" => StatusCode::INSUFFICIENT_STORAGE,
        _ => StatusCode::BAD_REQUEST,
    }
}

impl ApiError {
    pub(super) fn new(code: Code, message: impl Display) -> Self {
        let message = message.to_string();
        let details = Details { code: code.number, name: code.name, message, line: None, column: None };
        Self { status: status_of(code), details: Box::new(details) }
    }

    pub(super) fn bad_request(message: impl Display) -> Self {
        Self::new(Code::WRONG_ARGUMENTS, message)
    }

    pub(super) fn forbidden() -> Self {
        let message = "the monitoring token changes nothing and reads no rows; use the administrator's token";
        Self::new(code::SPECIFIC_ACCESS_DENIED_ERROR, message)
    }

    pub(super) fn unsupported_media(message: impl Display) -> Self {
        Self::new(Code::NOT_SUPPORTED_YET, message).with_status(StatusCode::UNSUPPORTED_MEDIA_TYPE)
    }

    pub(super) fn internal(message: impl Display) -> Self {
        Self::new(Code::UNKNOWN_ERROR, message)
    }

    /// The other half of a request has gone away. Nobody is left to read this.
    pub(super) fn abandoned() -> Self {
        Self::new(Code::QUERY_INTERRUPTED, "the request was abandoned")
    }

    /// Damage in an upload is the client's, unlike damage in our own files.
    pub(super) fn of_upload(error: &file::Error, message: impl Display) -> Self {
        match error.code() {
            Code::TABLE_CORRUPT => {
                Self::new(Code::TABLE_CORRUPT, message).with_status(StatusCode::BAD_REQUEST)
            }
            code => Self::new(code, message),
        }
    }

    pub(super) fn with_status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }

    pub(super) fn at_line(mut self, line: Option<u64>) -> Self {
        self.details.line = line;
        self
    }

    pub(super) fn details(&self) -> &Details {
        &self.details
    }
}

impl Display for ApiError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.details.message)
    }
}

impl std::error::Error for ApiError {}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        Self::new(error.code(), error)
    }
}

/// For the record of a job.
impl From<&ApiError> for Error {
    fn from(ApiError { details, .. }: &ApiError) -> Self {
        Self::new(Code::new(details.code, details.name, "HY000"), &details.message)
    }
}

impl From<OptionError> for ApiError {
    fn from(error: OptionError) -> Self {
        Self::bad_request(error)
    }
}

impl From<ReadError> for ApiError {
    fn from(error: ReadError) -> Self {
        let kind = error.kind;
        let mut converted = Self::new(kind.code(), &error);
        converted.details.column = error.column;
        let status = match kind {
            ReadErrorKind::RowTooLong => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::BAD_REQUEST,
        };
        converted.with_status(status).at_line(Some(error.line).filter(|&line| line > 0))
    }
}

impl From<WriteError> for ApiError {
    fn from(WriteError { column, cause, .. }: WriteError) -> Self {
        Self::new(Code::TABLE_CORRUPT, format_args!("a value of the column `{column}` has no text: {cause}"))
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let body = ErrorBody { error: *self.details };
        let mut response = super::reply(self.status, &body).expect("it is plain text");
        let headers = response.headers_mut();
        match self.status {
            StatusCode::UNAUTHORIZED => {
                headers.extend([(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))])
            }
            StatusCode::SERVICE_UNAVAILABLE => headers.extend([(header::RETRY_AFTER, HeaderValue::from(1))]),
            status if status.is_server_error() => {
                tracing::error!("a request failed: {:?}", body.error.message)
            }
            _ => {}
        }
        response
    }
}
