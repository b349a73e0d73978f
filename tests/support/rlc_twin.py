"""RLC of one queue in plain Python, from the rules of TS 38.322. It numbers bytes, and time counts TTIs."""

import math

POLL_EVERY, MOST_REPEATS = 16, 32


class Receiver:
    def __init__(self, reassembly, is_acknowledged):
        self.reassembly, self.is_acknowledged = reassembly, is_acknowledged
        self.came, self.lost, self.polled, self.released_at = set(), set(), set(), []
        self.edge = self.noted = self.highest = 0
        self.runs_out, self.report_is_due, self.has_news = math.inf, False, False

    def take(self, numbers, is_lost=False):
        new = set(numbers) - self.came
        self.came |= new
        self.lost |= new if is_lost else set()
        self.highest, self.has_news = max([self.highest, *(n + 1 for n in new)]), self.has_news or bool(new)
        return len(new)

    def first_missing(self, number):
        while number in self.came:
            number += 1
        return number

    def close_tti(self, now):
        awaited = self.first_missing(len(self.released_at))
        if awaited >= self.noted:
            self.runs_out = math.inf
        if self.has_news and self.runs_out == math.inf and self.highest > awaited:
            self.runs_out, self.noted = now + self.reassembly, self.highest
        while now >= self.runs_out:
            if not self.is_acknowledged:
                self.take(range(self.edge, self.noted), is_lost=True)
            self.edge = self.first_missing(max(self.edge, self.noted))
            self.runs_out, self.report_is_due = math.inf, True
            if self.highest > self.edge:
                self.runs_out, self.noted = now + self.reassembly, self.highest
        self.edge, self.has_news = self.first_missing(self.edge), False
        self.report_is_due |= any(number < self.edge for number in self.polled)
        self.polled = {number for number in self.polled if number >= self.edge}
        self.released_at += [now] * (self.first_missing(len(self.released_at)) - len(self.released_at))


class Twin:
    """In each TTI: `hear`, `arrive`, perhaps `send`, `receive` what has been decoded, and `close_tti`."""

    def __init__(self, is_acknowledged, reassembly, prohibit, report_delay, poll):
        self.receiver, self.is_acknowledged = Receiver(reassembly, is_acknowledged), is_acknowledged
        self.prohibit, self.report_delay, self.poll = prohibit, report_delay, poll
        self.waiting, self.bytes_of = [], {}  # [packet, unsent bytes], and each packet's numbers
        self.repeats, self.piece_starts, self.wanted = [], set(), set()  # the first has a count for each byte
        self.acknowledged = self.polled = self.unpolled_packets = self.repeated_bytes = self.next_report = 0
        self.poll_runs_out, self.reports = math.inf, []

    @property
    def has_data(self):
        return bool(self.waiting or self.wanted)

    def arrive(self, packet, size_bytes):
        self.waiting.append([packet, size_bytes])
        self.bytes_of[packet] = []

    def hear(self, now):
        while self.reports and self.reports[0][0] <= now:
            _, edge, missing = self.reports.pop(0)
            self.wanted = {number for number in self.wanted if number >= edge or number in missing}
            self.want(missing)
            self.acknowledged = min(missing, default=edge)
            if edge >= self.polled:
                self.poll_runs_out = math.inf
        if self.acknowledged == len(self.repeats):
            self.poll_runs_out = math.inf
        elif self.is_acknowledged and not self.has_data:
            if now >= self.poll_runs_out:
                self.want(range(max(self.piece_starts), len(self.repeats)))
                if not self.wanted:  # it was given up, so only a report can tell what else is missing
                    self.receiver.report_is_due, self.poll_runs_out = True, math.inf
            if self.poll_runs_out == math.inf:
                self.polled, self.poll_runs_out = len(self.repeats), now + self.poll

    def want(self, numbers):
        for number in set(numbers) - self.wanted:
            if self.repeats[number] < MOST_REPEATS:
                self.repeats[number] += 1
                self.wanted.add(number)
            else:
                self.receiver.take([number], is_lost=True)

    def send(self, now, room):
        """Returns a block: its bytes' numbers, and those of them that carry a poll."""
        block, polls = sorted(self.wanted)[:room], []
        self.wanted -= set(block)
        self.repeated_bytes += len(block)
        if block and block[-1] + 1 in self.wanted:
            self.piece_starts.add(block[-1] + 1)
        while self.waiting and len(block) < room:
            first, (packet, unsent) = len(self.repeats), self.waiting[0]
            piece = range(first, first + min(unsent, room - len(block)))
            self.piece_starts.add(first)
            self.repeats += [0] * len(piece)
            self.bytes_of[packet] += piece
            block += piece
            self.waiting[0][1] -= len(piece)
            if len(piece) == unsent:
                self.waiting.pop(0)
                self.unpolled_packets += 1
                if self.unpolled_packets == POLL_EVERY:
                    polls.append(self.poll_with(now, block[-1]))
        if not self.has_data or now >= self.poll_runs_out:
            polls.append(self.poll_with(now, block[-1]))
        return block, polls

    def poll_with(self, now, number):
        self.unpolled_packets, self.polled, self.poll_runs_out = 0, len(self.repeats), now + self.poll
        return number

    def receive(self, block, polls):
        """Returns how many bytes were new."""
        self.receiver.polled |= set(polls)
        return self.receiver.take(block)

    def give_up(self, block):
        """HARQ has. Without acknowledgements, the rest of a packet that cannot arrive is not sent."""
        if not self.is_acknowledged:
            self.drop_the_rest_of(set(block) - self.receiver.came)

    def drop_the_rest_of(self, lost):
        if self.waiting and lost & set(self.bytes_of[self.waiting[0][0]]):
            self.bytes_of[self.waiting.pop(0)[0]].append(math.inf)

    def close_tti(self, now):
        receiver = self.receiver
        receiver.close_tti(now)
        self.drop_the_rest_of({number for number in receiver.lost if number < len(receiver.released_at)})
        if self.is_acknowledged and receiver.report_is_due and now >= self.next_report:
            missing = set(range(self.acknowledged, receiver.edge)) - receiver.came
            self.reports.append((now + self.report_delay, receiver.edge, missing))
            receiver.report_is_due, self.next_report = False, now + self.prohibit

    def deliveries(self):
        """When each packet that has arrived whole was released."""
        released_at, unsent = self.receiver.released_at, {packet for packet, _ in self.waiting}
        return {
            packet: released_at[own[-1]]
            for packet, own in self.bytes_of.items()
            if packet not in unsent and own[-1] < len(released_at) and not self.receiver.lost & set(own)
        }
