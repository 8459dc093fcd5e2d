//! A TCP connection: two streams, and the messages that the IDS would find in them.

use super::context::{Context, Shared};
use super::detect::{Parser, may_hide_head, note_services, pass_over, seek};
use super::handshake::{Handshake, Segment};
use super::reader::Reader;
use super::service::Service;
use super::stream::{Placed, Stream};
use super::{Dialect, Kind, Message, Reason, SegmentedBuffer, Services, Streams, dns, ssh};

#[derive(Default)]
pub struct Connection {
    pub sides: [Side; 2],
    ports: [u16; 2],
    shared: Shared,
}

/// What one end has sent.
#[derive(Default)]
pub struct Side {
    stream: Stream,
    parser: Parser,
    /// The parser has read the stream up to here.
    position: usize,
    /// The search for a protocol has passed over the stream up to here.
    sought: usize,
    /// Where the IDS detects the protocol: at the start, and again after a tunnel or an upgrade.
    origin: usize,
    /// The stream up to here has been looked at for what it says of its service.
    classified: usize,
    opens_with_http: Option<bool>,
    /// A gap has hidden where its next HTTP message begins.
    is_astray: bool,
    /// From here on Snort knows that the flow is HTTP, and so matches no raw packets.
    pub raw_until: Option<usize>,
    /// Those that are yet to be inspected, or to be completed.
    messages: Vec<Message>,
    /// The bodies end to end, which is how Snort follows a rule from one into the next.
    bodies: SegmentedBuffer,
}

/// The messages that begin in one payload, as far as they can be read.
pub fn messages_in(payload: &[u8], dialect: &Dialect) -> Vec<Message> {
    let mut connection = Connection::new([0; 2], Service::Http.into(), &Handshake::default());
    connection.sides[0].stream.text.append(payload);
    // A reason to forward is no reason to ignore what came before it.
    let _ = connection.advance(0, &Handshake::default(), dialect);
    std::mem::take(&mut connection.sides[0].messages)
}

impl Connection {
    pub fn new(ports: [u16; 2], services: Services, handshake: &Handshake) -> Self {
        let mut connection = Self { ports, ..Self::default() };
        connection.shared.services = services;
        for (side, first) in connection.sides.iter_mut().zip(handshake.first_sequences()) {
            first.into_iter().for_each(|first| side.stream.open(first));
        }
        connection
    }

    pub fn services(&self) -> Services {
        self.shared.services
    }

    pub fn streams(&self) -> Streams<'_> {
        self.sides.each_ref().map(|side| side.stream.text.bytes())
    }

    #[inline]
    pub fn add(
        &mut self,
        segment: &Segment,
        handshake: &Handshake,
        dialect: &Dialect,
    ) -> Result<Placed, Reason> {
        let from = segment.from;
        if segment.is_syn() {
            self.sides[from].stream.open(segment.first());
        }
        self.shared.is_irregular |= segment.is_syn() && !segment.payload.is_empty();
        if segment.acknowledges() {
            self.sides[1 - from].stream.acknowledge(segment.acknowledgement);
        }
        if segment.payload.is_empty() {
            return Ok(Placed::Nowhere);
        }
        // Some IDSs take an urgent byte out of the stream.
        if segment.is_urgent() {
            return Err(Reason::Reassembly);
        }
        if segment.resets() {
            return Ok(Placed::Apart);
        }
        self.shared.is_irregular |= handshake.is_after_close(segment);
        if self.sides[from].raw_until.is_none()
            && self.is_known_as_http(handshake.snort_client(self.ports))
        {
            self.sides[from].raw_until = Some(self.sides[from].stream.text.len());
        }
        let placed = self.sides[from].stream.add(segment.first(), segment.payload)?;
        self.read_on(from, handshake, dialect)?;
        Ok(placed)
    }

    /// What an end has sent, if all of it has been HTTP in good order.
    #[inline]
    pub fn clean_http(&self, from: usize) -> Option<Kind> {
        let side = &self.sides[from];
        let Parser::Http(http) = &side.parser else { return None };
        http.only_kind().filter(|_| {
            side.opens_with_http == Some(true) && side.origin == 0 && !self.shared.is_irregular
        })
    }

    /// Snort names the service once a first request has been acknowledged.
    fn is_known_as_http(&self, client: Option<usize>) -> bool {
        client.is_some_and(|client| {
            let side = &self.sides[client];
            let first_head_end =
                if let Parser::Http(http) = &side.parser { http.first_head_end } else { None };
            self.clean_http(client) == Some(Kind::Request)
                && first_head_end.is_some_and(|end| side.stream.acknowledged() >= end)
        })
    }

    /// Whether there are bytes that have not been inspected.
    pub fn has_unscanned(&self) -> bool {
        self.sides.iter().any(|side| {
            side.stream.text.has_unscanned()
                || side.messages.iter().any(|message| message.body.has_unscanned())
        })
    }

    pub fn bytes(&self) -> usize {
        self.sides.iter().map(|side| side.stream.bytes().max(side.bodies.len())).sum()
    }

    /// Whether it waits for a lost segment, or for the rest of a head.
    pub fn is_waiting(&self) -> bool {
        self.sides.iter().any(|side| side.stream.has_hole()) || self.has_unfinished_head()
    }

    /// Opposite HTTP, first bytes that are too few to tell anything are a head to the IDS.
    fn has_unfinished_head(&self) -> bool {
        let is_undecided = |side: &Side| side.has_sent() && side.opens_with_http.is_none();
        self.sides.iter().any(Side::is_in_head)
            || self.sides.iter().any(is_undecided)
                && self.sides.iter().any(|side| side.opens_with_http == Some(true))
    }

    /// Makes do with what has come.
    pub fn stop_waiting(&mut self, handshake: &Handshake, dialect: &Dialect) -> Result<(), Reason> {
        for from in 0..2 {
            while let Some(missing) = self.sides[from].stream.hole() {
                self.shared.is_irregular = true;
                self.sides[from].skip_hole(missing)?;
                self.read_on(from, handshake, dialect)?;
            }
        }
        if self.has_unfinished_head() { Err(Reason::Framing) } else { Ok(()) }
    }

    /// Whether the IDS has stopped matching payloads, because they are encrypted.
    #[inline]
    pub fn is_past_inspection(&self, handshake: &Handshake, dialect: &Dialect) -> bool {
        let tls = &self.shared.tls;
        let has_stopped = tls.stop.is_some_and(|(from, end)| {
            !tls.is_odd && self.sides[from].stream.acknowledged() >= end
        }) || self.shared.encrypted_segments > ssh::ENCRYPTED_SEGMENTS;
        has_stopped
            && !dialect.inspects_encrypted
            && handshake.is_complete()
            && !self.shared.is_irregular
            && !self.is_waiting()
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>() + self.sides.iter().map(Side::footprint).sum::<usize>()
    }

    fn read_on(
        &mut self,
        from: usize,
        handshake: &Handshake,
        dialect: &Dialect,
    ) -> Result<(), Reason> {
        self.advance(from, handshake, dialect)?;
        // Where the IDS has seen the connection open, it reads even the other end's garbage as HTTP.
        let openings = self.sides.each_ref().map(|side| side.opens_with_http);
        if handshake.client().is_some()
            && matches!(openings, [Some(first), Some(second)] if first != second)
        {
            return Err(Reason::Framing);
        }
        Ok(())
    }

    fn advance(
        &mut self,
        from: usize,
        handshake: &Handshake,
        dialect: &Dialect,
    ) -> Result<(), Reason> {
        let [side, peer] =
            self.sides.get_disjoint_mut([from, 1 - from]).map_err(|_| Reason::Reassembly)?;
        if side.classified == side.stream.text.len() {
            return Ok(());
        }
        // Only Snort holds to the roles that it first assumed.
        let role = handshake
            .snort_client(self.ports)
            .filter(|_| !dialect.suricata)
            .map(|client| client == from);
        let news = std::mem::replace(&mut side.classified, side.stream.text.len());
        if matches!(side.parser, Parser::Seeking) || news == 0 {
            note_services(
                &mut side.stream.text,
                side.origin,
                news,
                role,
                &mut self.shared,
                dialect,
            )?;
        }
        let peer_data_end =
            if let Parser::Tls(tls) = &peer.parser { tls.first_data_end } else { None };
        let mut context = Context {
            dialect,
            shared: &mut self.shared,
            messages: &mut side.messages,
            from,
            is_client: handshake.client().map(|client| client == from),
            peer_has_sent_data: peer_data_end.is_some_and(|end| peer.stream.acknowledged() >= end),
        };
        let (stream, position) = (&mut side.stream.text, &mut side.position);
        loop {
            let goes_on = match &mut side.parser {
                Parser::Seeking => {
                    let found = seek(stream, side.origin, &mut side.sought, role, context.shared);
                    if found.is_some() || side.sought > 0 {
                        side.opens_with_http.get_or_insert(
                            side.sought == 0 && matches!(found, Some(Parser::Http(_))),
                        );
                    }
                    let end = if found.is_some() { side.sought } else { stream.len() };
                    if side.is_astray && may_hide_head(stream, *position..end) {
                        return Err(Reason::Framing);
                    }
                    pass_over(stream, position, end, &mut context);
                    let Some(parser) = found else { return Ok(()) };
                    context.messages.iter_mut().for_each(|message| message.is_complete = true);
                    (side.parser, *position) = (parser, side.sought);
                    continue;
                }
                Parser::Http(http) => http.advance(stream, position, &mut context)?,
                Parser::Tls(tls) => tls.advance(stream, position, &mut context)?,
                Parser::Dns => read_dns(stream, position, &mut context)?,
                Parser::Ssh(ssh) => {
                    let both_are_encrypted = ssh.is_encrypted
                        && matches!(&peer.parser, Parser::Ssh(peer) if peer.is_encrypted);
                    context.shared.encrypted_segments += usize::from(both_are_encrypted);
                    ssh.advance(stream, position);
                    context.shared.is_irregular |= ssh.is_odd;
                    true
                }
            };
            if goes_on {
                return Ok(());
            }
            // An IDS detects the protocol anew after a switch. The same one is not tried at the same place.
            if matches!(side.parser, Parser::Http(_)) {
                side.origin = *position;
                note_services(stream, side.origin, side.origin, role, context.shared, dialect)?;
            }
            (side.parser, side.sought) =
                (Parser::Seeking, (*position).max(side.sought + 1).min(stream.len()));
        }
    }
}

impl Side {
    /// Makes all that is still there count as new.
    pub fn reopen(&mut self) {
        self.stream.text.reopen(0);
        for message in &mut self.messages {
            message.views_are_inspected = false;
            message.body.reopen(0);
        }
    }

    /// The stream, the messages and the earlier bodies, to be looked at together.
    pub fn parts(&mut self) -> (&mut SegmentedBuffer, &mut Vec<Message>, &mut SegmentedBuffer) {
        (&mut self.stream.text, &mut self.messages, &mut self.bodies)
    }

    pub fn has_sent(&self) -> bool {
        !self.stream.text.is_empty()
    }

    fn is_in_head(&self) -> bool {
        matches!(&self.parser, Parser::Http(http) if http.is_in_head())
    }

    fn skip_hole(&mut self, missing: usize) -> Result<(), Reason> {
        let keeps_framing =
            if let Parser::Http(http) = &mut self.parser { http.skip(missing)? } else { false };
        self.position = self.stream.text.len();
        if !keeps_framing {
            self.is_astray |= matches!(self.parser, Parser::Http(_));
            (self.parser, self.sought) = (Parser::Seeking, self.position);
        }
        self.stream.skip_hole()
    }

    fn footprint(&self) -> usize {
        let parser = match &self.parser {
            Parser::Http(http) => http.footprint(),
            Parser::Tls(tls) => tls.footprint(),
            _ => 0,
        };
        let messages: usize = self.messages.iter().map(Message::footprint).sum();
        self.stream.footprint()
            + self.bodies.footprint()
            + parser
            + messages
            + size_of::<Message>() * self.messages.capacity()
    }
}

fn read_dns(
    stream: &mut SegmentedBuffer,
    position: &mut usize,
    context: &mut Context,
) -> Result<bool, Reason> {
    while let Some(Reader(bytes)) = Reader(&stream.bytes()[*position..]).counted(2) {
        context.messages.push(dns::message(bytes, context.dialect.wanted)?);
        *position += 2 + bytes.len();
        stream.cut(*position);
    }
    Ok(true)
}
