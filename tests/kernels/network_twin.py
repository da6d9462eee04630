"""A slow twin of the network: every wait is drawn, and every episode of every pair is played."""

import heapq
import itertools
import math
import random

from vaxcube.kernels.network.parameters import NetworkCell
from vaxcube.kernels.network.partnerships import men_of


class Twin:
    """With a leaky vaccine and the classical design."""

    def __init__(self, cell, seed):
        self.cell, self.rng, self.now = cell, random.Random(seed), -cell["burn_in"]
        traits = men_of(NetworkCell.from_values(cell))
        self.limit, self.kind = traits["limit"].tolist(), traits["kind"].tolist()
        self.men = range(len(self.limit))
        self.partners = [{} for _ in self.men]
        self.turn = [0 for _ in self.men]
        self.stage, self.dead, self.vaccinated = {}, set(), set()
        self.queue, self.order = [], itertools.count()
        self.formed = self.infections = 0
        self.discordant = set()
        for man in self.men:
            self.wait(man)

    def later(self, wait, action, *arguments):
        heapq.heappush(self.queue, (self.now + wait, next(self.order), action, arguments))

    def until(self, time):
        while self.queue and self.queue[0][0] <= time:
            self.now, _, action, arguments = heapq.heappop(self.queue)
            action(*arguments)
        self.now = time

    def has_room(self, man):
        return man not in self.dead and len(self.partners[man]) < self.limit[man]

    def wait(self, man):
        self.turn[man] += 1
        if self.has_room(man):
            cell, held = self.cell, len(self.partners[man])
            mean = (
                cell["concurrent_waits"][held] if self.limit[man] > 1 else cell["monogamous_wait"]
            )
            mean *= cell["wait_factors"][self.kind[man] % 2]
            self.later(self.rng.expovariate(1 / mean), self.seek, man, self.turn[man])

    def seek(self, man, turn):
        if turn != self.turn[man]:
            return
        others = [other for other in self.men if other != man and self.has_room(other)]
        other = self.rng.choice(others) if others else None
        if others and other not in self.partners[man] and self.accepts(man, other):
            self.form(man, other)
        self.wait(man)

    def accepts(self, man, other):
        cell, spare = self.cell, self.limit[other] - len(self.partners[other])
        chances = [
            cell["acceptance"][spare - 1],
            cell["preference_match"][self.kind[man] // 2][self.kind[other] // 2],
            1 if self.kind[man] % 2 == self.kind[other] % 2 else 1 / cell["mixing"],
        ]
        return all(self.rng.random() < chance for chance in chances)

    def form(self, man, other):
        cell, name = self.cell, next(self.order)
        self.partners[man][other] = self.partners[other][man] = name
        self.formed += self.now > 0
        weights = cell["duration_weights"][(self.limit[man] > 1) + (self.limit[other] > 1)]
        (mean,) = self.rng.choices(cell["partnership_durations"], weights)
        mean *= cell["duration_factors"][self.kind[man] % 2 + self.kind[other] % 2]
        self.later(self.rng.gammavariate(2, mean / 2), self.part, man, other, name)
        self.wait(other)
        self.note_discord(man)
        self.episode(man, other, name)

    def part(self, man, other, name):
        if self.partners[man].get(other) == name:
            del self.partners[man][other], self.partners[other][man]
            self.wait(man)
            self.wait(other)

    def episode(self, man, other, name):
        if self.partners[man].get(other) != name:
            return
        cell, pair = self.cell, (man, other)
        chooser, follower = self.rng.sample(pair, 2)
        (role,) = self.rng.choices(range(4), cell["role_weights"][self.kind[chooser] // 2])
        opposite = role + 1 if role % 2 == 0 else role - 1
        for _ in range(1 + (self.rng.random() < cell["second_contact"])):
            self.contact(chooser, follower, opposite)
            self.contact(follower, chooser, role)
            role, opposite = opposite, role
        gap = sum(cell["episode_gaps"][self.kind[each] // 2] for each in pair) / 2
        gap *= cell["gap_factors"][sum(self.kind[each] % 2 for each in pair)]
        self.later(self.rng.expovariate(1 / gap), self.episode, man, other, name)

    def contact(self, source, man, role):
        if source in self.stage and man not in self.stage:
            cell = self.cell
            chance = cell["contact_transmission"] * cell["role_factors"][role]
            chance *= cell["stage_factors"][self.stage[source] // 2]
            chance *= 1 - cell["efficacy"] * (man in self.vaccinated)
            chance *= 1 - cell["infectiousness_efficacy"] * (source in self.vaccinated)
            if self.rng.random() < chance:
                self.infections += 1
                self.enter(man, 0)
                self.note_discord(man)

    def enter(self, man, half):
        """Each stage is two halves of exponential length."""
        self.stage[man] = half
        if half < 6:
            rate = 2 / self.cell["stage_durations"][half // 2]
            self.later(self.rng.expovariate(rate), self.enter, man, half + 1)
            return
        self.dead.add(man)
        self.turn[man] = math.inf
        for other, name in list(self.partners[man].items()):
            self.part(man, other, name)

    def note_discord(self, man):
        for other, name in self.partners[man].items():
            if (man in self.stage) != (other in self.stage):
                self.discordant.add(name)

    def trial(self):
        cell = self.cell
        self.until(0)
        chosen = self.rng.sample(self.men, cell["infected"] + cell["participants"])
        infected, enrolled = chosen[: cell["infected"]], chosen[cell["infected"] :]
        for man in infected:
            (stage,) = self.rng.choices(range(3), cell["stage_shares"])
            self.enter(man, 2 * stage + self.rng.randrange(2))
        for man in infected:
            self.note_discord(man)
        self.vaccinated = set(enrolled[::2])
        self.until(cell["follow_up"])
        return {
            "formed": self.formed,
            "deaths": len(self.dead),
            "discordant_partnerships": len(self.discordant),
            "discordant_transmissions": self.infections,
            "cases_vaccine": sum(man in self.stage for man in enrolled[::2]),
            "cases_control": sum(man in self.stage for man in enrolled[1::2]),
        }
