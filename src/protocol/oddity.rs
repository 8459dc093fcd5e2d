//! The ways in which traffic leaves what the filter understands. Each has a name for the report.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Oddity {
    name: &'static str,
    class: Class,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// It breaks the standard, so that the IDSs' lenient parsers differ.
    Framing,
    /// The IDS decodes it, and the filter does not.
    Undecoded,
    /// The IDS may put the segments together in another way.
    Reassembly,
    /// It outgrew what the filter holds.
    TooLarge,
    /// The IDS needs it to recognise other flows.
    Control,
    /// A setting of the IDS that is not understood bears on it.
    Setting,
    /// The flow is long, and no part of it can safely be left out.
    NotThinned,
    /// It may raise an event that a rule reports.
    Event,
}

impl Oddity {
    pub const fn new(class: Class, name: &'static str) -> Self {
        Self { name, class }
    }

    pub const fn framing(name: &'static str) -> Self {
        Self::new(Class::Framing, name)
    }

    pub const fn undecoded(name: &'static str) -> Self {
        Self::new(Class::Undecoded, name)
    }

    pub const fn reassembly(name: &'static str) -> Self {
        Self::new(Class::Reassembly, name)
    }

    pub const fn not_thinned(name: &'static str) -> Self {
        Self::new(Class::NotThinned, name)
    }

    pub fn name(&self) -> &'static str {
        self.name
    }

    pub fn class(&self) -> Class {
        self.class
    }

    /// Fails with this oddity if the condition holds.
    #[inline]
    pub fn when(self, is_odd: bool) -> Result<(), Self> {
        if is_odd { Err(self) } else { Ok(()) }
    }
}
