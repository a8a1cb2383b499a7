//! The keywords, each in its long and its short form.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Long,
    Short,
}

macro_rules! tokens {
    ($($long:ident $short:literal)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Token {
            $($long,)+
        }

        const SPELLINGS: &[(Token, [&str; 2])] = &[$((Token::$long, [stringify!($long), $short]),)+];
    };
}

tokens! {
    Transaction "T"  Reply "P"  Pending "PN"  TransactionResponseAck "K"  ImmAckRequired "IA"
    Error "ER"  Context "C"  Priority "PR"  Emergency "EG"  EmergencyOff "EGO"  ContextAudit "CA"
    ContextAttr "CT"  Topology "TP"  IEPSCall "IEPS"
    Add "A"  Modify "MF"  Subtract "S"  Move "MV"  AuditValue "AV"  AuditCapability "AC"
    Notify "N"  ServiceChange "SC"
    Media "M"  Stream "ST"  LocalControl "O"  Local "L"  Remote "R"  TerminationState "TS"
    Events "E"  Signals "SG"  Audit "AT"  Statistics "SA"  Packages "PG"  ObservedEvents "OE"
    DigitMap "DM"  EventBuffer "EB"  Modem "MD"  Mux "MX"
    Mode "MO"  Inactive "IN"  SendOnly "SO"  ReceiveOnly "RC"  SendReceive "SR"
    ReservedValue "RV"  ReservedGroup "RG"  ServiceStates "SI"  InService "IV"  OutOfService "OS"
    Buffer "BF"  KeepActive "KA"  SignalType "SY"
    Services "SV"  Method "MT"  Reason "RE"  MgcIdToTry "MG"  Profile "PF"  Version "V"
    Failover "FL"  Forced "FO"  Graceful "GR"  Restart "RS"  Disconnected "DC"  HandOff "HO"
}

const SLOTS: usize = 1024;

const fn slot(word: &[u8]) -> usize {
    let (first, last) = match *word {
        [] => (0, 0),
        [only] => (only, only),
        [first, .., last] => (first, last),
    };
    ((first as usize & 31) * 37 + (last as usize & 31) + word.len() * 101) % SLOTS
}

/// Open addressing, on a hash that is blind to letter case.
static TABLE: [Option<Token>; SLOTS] = {
    let mut table = [None; SLOTS];
    let mut next = 0;
    while next < 2 * SPELLINGS.len() {
        let (token, forms) = SPELLINGS[next / 2];
        let mut place = slot(forms[next % 2].as_bytes());
        while table[place].is_some() {
            place = (place + 1) % SLOTS;
        }
        table[place] = Some(token);
        next += 1;
    }
    table
};

impl Token {
    /// In either form and any letter case.
    pub fn of(word: &str) -> Option<Self> {
        let mut place = slot(word.as_bytes());
        while let Some(token) = TABLE[place] {
            let forms = SPELLINGS[token as usize].1;
            if forms.iter().any(|form| form.eq_ignore_ascii_case(word)) {
                return Some(token);
            }
            place = (place + 1) % SLOTS;
        }
        None
    }

    pub fn text(self, form: Form) -> &'static str {
        SPELLINGS[self as usize].1[form as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_finds_its_own_token() {
        for (token, forms) in SPELLINGS {
            for form in forms {
                assert_eq!(Token::of(form), Some(*token));
                assert_eq!(Token::of(&form.to_lowercase()), Some(*token));
            }
        }
        assert_eq!((Token::of(""), Token::of("Adds")), (None, None));
    }
}
