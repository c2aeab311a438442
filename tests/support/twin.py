"""docs/arithmetic.md in plain, slow Python: what the kernel must compute, bit for bit.

It takes the rounded circuit parameters from the device model and shares nothing else with the
emulator: it walks raw mapper rows, wires neighbours itself, and drifts on every tick.
"""

from collections import Counter, defaultdict, deque
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from somchip import Backend, Events
from somchip.hwmodel.circuits import build_circuits
from somchip.hwmodel.queueing import QueueCounts
from somchip.hwmodel.units import Time

ONE, WHOLE, LIMIT = 2**18, 2**30, 2**29
NOISE, MAPPER = 2, 3
CLASSES = ("inhibitory", "excitatory", "plastic")


def key(*words):
    value = 0
    for word in words:
        value = (value + (word + 1) * 0x9E3779B97F4A7C15) % 2**64
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        value = (value ^ value >> 27) * 0x94D049BB133111EB % 2**64
        value ^= value >> 31
    return value


def draw(first_key, second_key):
    value = (first_key ^ second_key) % 2**32
    value = (value ^ value >> 16) * 0x85EBCA6B % 2**32
    value = (value ^ value >> 13) * 0xC2B2AE35 % 2**32
    return value ^ value >> 16


def scale(value, fraction):
    return (value * fraction + 2**29) >> 30


def approach(gap, rate):
    return scale(gap, rate) or (gap > 0) - (gap < 0)


def recover(spent, rate, ticks):
    kept = WHOLE - rate
    for bit in reversed(f"{ticks:b}"):
        spent = scale(spent, kept) if bit == "1" else spent
        kept = scale(kept, kept)
    return spent


class Twin(Backend):
    recordable = ("voltage", *CLASSES, "calcium", "states")
    has_queue = True

    def __init__(self, deployment, *, chip=0, seed=0):
        super().__init__(deployment, chip=chip, seed=seed)
        self.board, self.layout = deployment.board, deployment.board.layout
        self.address = {}
        for address in deployment.neurons.tolist():
            channel, neuron = divmod(address, 2**self.board.mapper.shift)
            self.address[channel * self.layout.neurons + neuron] = address
        #: How often each branch of the model was taken, so that tests can show they reach it.
        self.seen = Counter()
        self.queue, self.delivered, self.dropped, self.waits = deque(), 0, 0, []
        self._configure(deployment)
        self._write_states(deployment.states)
        self.rest()

    def rest(self):
        self.seen["rest with events waiting"] += bool(self.queue)
        self.fired, self.queue, self.depressed = [], deque(), {}
        levels = {"v": 0, "hold": 0, "calcium": 0, "adaptation": 0}
        self.cells = {
            row: SimpleNamespace(**levels, first=[0, 0, 0], second=[0, 0, 0])
            for row in self.address
        }

    def read_states(self):
        return self.states.astype(np.int32)

    def _write_states(self, states):
        self.states = states.astype(np.int64)

    def _read_neurons(self, variable):
        if variable in CLASSES:
            kind = CLASSES.index(variable)
            return np.array([cell.second[kind] for cell in self.cells.values()]) / ONE
        field = {"voltage": "v", "calcium": "calcium"}[variable]
        return np.array([getattr(cell, field) for cell in self.cells.values()]) / ONE

    def _configure(self, deployment):
        circuits = vars(build_circuits(deployment, self.chip))
        self.c = SimpleNamespace(**{name: array.tolist() for name, array in circuits.items()})
        self.biases = deployment.biases
        table, self.rows, rank = deployment.mapper, defaultdict(list), Counter()
        columns = (table.source.tolist(), table.target.tolist(), table.probability.tolist())
        rows, keys = list(zip(*columns, strict=True)), {}
        for number in sorted(range(len(rows)), key=rows.__getitem__):
            source, target, _ = rows[number]
            keys[number] = key(source, target, rank[source, target])
            rank[source, target] += 1
        for number, (source, target, code) in enumerate(rows):
            self.rows[source].append((target, code, keys[number]))

        sources = {*deployment.neurons.tolist(), *deployment.lines.tolist()}
        kept = deque(event for event in self.queue if event.source in sources)
        self.seen["line gone"] += len(self.queue) - len(kept)
        self.seen["new table amid rows"] += bool(kept and kept[0].row)
        self.queue, self.dropped = kept, self.dropped + len(self.queue) - len(kept)

    def _take_queue_counts(self):
        ticks, waits = np.array(self.waits, np.int64).reshape(-1, 2).T
        counts = QueueCounts(self.delivered, self.dropped, ticks, waits)
        self.delivered, self.dropped, self.waits = 0, 0, []
        return counts

    def _advance(self, events, stop):
        inputs, ticks, senders = defaultdict(list), [], []
        for tick, address in zip(events.ticks.tolist(), events.addresses.tolist(), strict=True):
            inputs[tick].append(address)
        for tick in range(self.tick, stop):
            repeats = Counter()
            for source in [self.address[row] for row in self.fired] + inputs[tick]:
                self.arrive(source, tick, key(MAPPER, self.seed, tick, repeats[source]))
                repeats[source] += 1
            if self.queue:
                self.serve(tick)
            for row in self.fired:
                self.follow_wires(row)
            self.fired = [row for row in self.cells if self.update(row, tick)]
            self.drift()
            ticks += [tick] * len(self.fired)
            senders += [self.address[row] for row in self.fired]
        return Events(ticks, senders)

    def arrive(self, source, tick, event_key):
        depth = self.board.mapper.queue
        if depth is None:
            for target, code, row_key in self.rows[source]:
                if self.passes(code, row_key, event_key):
                    self.deliver(target, tick)
        elif len(self.queue) < depth:
            self.queue.append(SimpleNamespace(source=source, tick=tick, key=event_key, row=None))
        else:
            self.dropped += 1
            self.seen["queue full"] += 1

    def serve(self, tick):
        mapper, time, received = self.board.mapper, Fraction(1), Counter()
        look_up = Fraction(mapper.look_up != Time("0 ms"), mapper.look_ups_per_tick)
        sending = Fraction(1, mapper.events_per_tick)
        if self.queue[0].tick < tick:
            self.waits.append((tick, tick - self.queue[0].tick))
        while self.queue:
            event = self.queue[0]
            if event.row is None:
                if time < look_up:
                    self.seen["no time to look up"] += 1
                    return
                time, event.row = time - look_up, 0
            for target, code, row_key in self.rows[event.source][event.row :]:
                if self.passes(code, row_key, event.key):
                    channel = target >> mapper.shift
                    if time < sending or received[channel] == mapper.chip_events_per_tick:
                        self.seen["no time to send" if time < sending else "chip busy"] += 1
                        return
                    time -= sending
                    received[channel] += 1
                    self.delivered += 1
                    self.deliver(target, tick)
                event.row += 1
            self.queue.popleft()

    def passes(self, code, row_key, event_key):
        certain = 2**self.board.mapper.probability_bits - 1
        passed = draw(row_key, event_key) < code * 2**32 // certain
        self.seen["dropped"] += not passed
        return passed

    def deliver(self, target, tick):
        mapper, layout = self.board.mapper, self.layout
        channel, local = divmod(target, 2**mapper.shift)
        chip, (wires, slot) = channel - mapper.channels, divmod(local, 32)
        row = chip * layout.neurons + int(f"{wires:07b}"[::-1], 2)
        owner = row - row % 2 ** self.biases[chip].multiplexer
        self.seen["merged row"] += row != owner
        self.seen["dead synapse"] += self.c.weight[row][slot] == 0
        if slot < layout.inhibitory:
            self.add(owner, 0, self.c.weight[row][slot])
        elif slot < layout.fixed:
            left = self.depress(row, slot - layout.inhibitory, tick)
            self.add(owner, 1, scale(self.c.weight[row][slot], left))
        else:
            self.learn(owner, row, slot)

    def depress(self, row, column, tick):
        if not (depth := self.c.depth[row][column]):
            return WHOLE
        spent, since = self.depressed.get((row, column), (0, 0))
        spent = recover(spent, self.c.recovery_rate[row][column], tick - since)
        self.depressed[row, column] = spent + scale(WHOLE - spent, depth), tick
        if spent:
            self.seen["depressed"] += 1
        return WHOLE - spent

    def add(self, row, synapse_class, weight):
        stages = self.cells[row].first
        self.seen["saturated"] += stages[synapse_class] + weight > LIMIT
        stages[synapse_class] = min(stages[synapse_class] + weight, LIMIT)

    def learn(self, owner, row, slot):
        c, cell, column = self.c, self.cells[owner], slot - self.layout.fixed
        state, low, high = (
            int(self.states[row, column]),
            c.low_weight[row][column],
            c.weight[row][slot],
        )
        self.seen[self.board.plasticity.efficacy] += 1
        if self.board.plasticity.efficacy == "binary":
            self.add(owner, 2, high if state > c.theta_state[row][column] else low)
        else:
            self.add(owner, 2, low + scale(high - low, state))
        if cell.v > c.theta_v[owner]:
            if c.up_window[owner][0] < cell.calcium < c.up_window[owner][1]:
                self.states[row, column] = min(state + c.a[row][column], WHOLE)
                self.seen["up"] += 1
        elif c.down_window[owner][0] < cell.calcium < c.down_window[owner][1]:
            self.states[row, column] = max(state - c.b[row][column], 0)
            self.seen["down"] += 1

    def follow_wires(self, row):
        chip, neuron = divmod(row, self.layout.neurons)
        wiring, array = self.biases[chip].wiring, self.layout.neurons - self.layout.pool
        if neuron >= array:
            wires = [(target, 5, 0) for target in range(array)]
        else:
            wires = [(target, 4, 1) for target in range(array, self.layout.neurons)]
            for step in range(-3, 4):
                if wiring.closed or 0 <= neuron + step < array:
                    wires.append(((neuron + step) % array, abs(step), 1))
        for target, entry, synapse_class in wires:
            target += chip * self.layout.neurons
            if target in self.cells and self.c.wired_weight[target][entry]:
                self.add(target, synapse_class, self.c.wired_weight[target][entry])
                self.seen[f"wire {entry}"] += 1

    def update(self, row, tick):
        c, cell, currents = self.c, self.cells[row], []
        for kind in range(3):
            step = approach(cell.first[kind] - cell.second[kind], c.fall_rate[row][kind])
            currents.append(cell.second[kind] + (step >> 1))
            cell.second[kind] += step
            cell.first[kind] += approach(-cell.first[kind], c.rise_rate[row][kind])
        cell.calcium += approach(-cell.calcium, c.calcium_rate[row])
        step = approach(-cell.adaptation, c.adaptation_rate[row])
        adaptation, cell.adaptation = cell.adaptation + (step >> 1), cell.adaptation + step
        if not c.alive[row]:
            self.seen["dead neuron"] += 1
            return False
        if cell.hold:
            cell.hold -= 1
            return False

        drive = currents[1] + currents[2] - currents[0] - adaptation + c.offset[row]
        if adaptation:
            self.seen["adapted" if c.adaptation_jump[row] else "adaptation left over"] += 1
        cell.v += approach(drive - cell.v * c.ohmic[row], c.membrane_rate[row])
        self.seen["not ohmic"] += not c.ohmic[row]
        if c.noise_gain[row]:
            bits = draw(key(self.address[row]), key(NOISE, self.seed, tick))
            cell.v += scale((sum(bits.to_bytes(4, "little")) - 510) << 16, c.noise_gain[row])
            self.seen["noise"] += 1
        self.seen["floor"] += cell.v < c.floor[row]
        cell.v = max(cell.v, c.floor[row])
        if cell.v < c.threshold[row]:
            return False
        cell.v, cell.hold = c.reset[row], c.refractory_ticks[row]
        cell.calcium = min(cell.calcium + c.calcium_jump[row], LIMIT)
        cell.adaptation = min(cell.adaptation + c.adaptation_jump[row], LIMIT)
        return True

    def drift(self):
        if any(self.c.drift):
            drift, theta = np.array(self.c.drift)[:, None], np.array(self.c.theta_state)
            moved = self.states + np.where(self.states > theta, drift, -drift)
            self.states = np.clip(moved, 0, WHOLE)
            self.seen["drift"] += 1
