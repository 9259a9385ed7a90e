"""EVaR in a Newton step, by way of its dual: the largest mean loss over the laws near p."""

from typing import Any

import numpy as np

from cvaropt._base.labels import Array
from cvaropt.formulation.forms import Linear
from cvaropt.formulation.tails import Entropic
from cvaropt.scenarios import matrix as passes
from cvaropt.solvers.convex.dense.curves import Curve, Frame
from cvaropt.solvers.convex.dense.linear import ROUGH

_COPY_CELLS = 2_000_000  # with fewer, the assets that move are copied, a column at a time
# In the barrier all scenarios together count as so many. At one each they would drown the bounds.
_PAIRS = 40


class Entropy(Curve):
    """EVaR is ``level + z * radius``, where for the masses ``m = price * law``

        level - loss + z * log(law / p) = slack >= 0, beside m >= 0,
        price * (radius - entropy of the law) = room >= 0, beside z >= 0.

    With z above zero the law is an exponential tilt. At z = 0 these are the conditions of the
    worst loss, so that case needs nothing apart. `slacks` ends with room, and `duals` with z.
    """

    form: Entropic

    def __init__(self, form: Any, frame: Frame) -> None:
        super().__init__(form, frame)
        count = int(np.count_nonzero(form.losses.probabilities))
        self.pairs = min(count, _PAIRS) + 1
        self.barrier = np.append(np.full(count, (self.pairs - 1) / count), 1.0)

    def start(self, x: Array, price: float, product: float) -> None:
        losses, moving = self.form.losses, self.frame.moving
        self.possible = losses.probabilities > 0 if not losses.probabilities.all() else slice(None)
        self.log_chances = np.log(losses.probabilities[self.possible])
        self.matrix, self.columns = losses.matrix, moving
        if 0 < len(losses) * len(moving) <= _COPY_CELLS:
            self.matrix = np.empty((len(losses), len(moving)), order="F")
            for place, block in passes.blocks(losses.matrix, _COPY_CELLS // 100):
                self.matrix[place] = block[:, moving]
            self.columns = np.arange(len(moving))
        self.in_range = (np.abs(np.log10(self.scale)) < 10).all()  # of single precision, squared
        self.losses = losses.at(self.frame.weights(x))[self.possible] / self.size
        # Begin from a gentle tilt, which leaves every scenario some mass.
        chances = losses.probabilities[self.possible]
        mean = chances @ self.losses
        z = max(np.sqrt(chances @ np.square(self.losses - mean)), np.ptp(self.losses) / 8, 0.03)
        law = chances * np.exp((self.losses - self.losses.max()) / z)
        law = 0.7 * law / law.sum() + 0.3 / len(law)
        self.duals = np.append(price * law, z)
        self.slacks = product * self.barrier / self.duals
        tilts = np.log(law) - self.log_chances
        self.level = float(law @ (self.losses + self.slacks[:-1] - z * tilts))
        self.d_duals = self.d_slacks = 0 * self.duals
        self.d_level, self.d_losses = 0.0, 0 * law
        self.advance(0.0, x, price)

    def _sum(self, shares: Array) -> Array:
        """Add up the scenarios' scaled gradients."""
        return (
            -passes.weighted_sum(self.matrix, self._everywhere(shares))[self.columns] * self.scale
        )

    def _everywhere(self, values: Array) -> Array:
        if isinstance(self.possible, slice):
            return values
        spread = np.zeros(len(self.possible))
        spread[self.possible] = values
        return spread

    def advance(self, step: float, x: Array, price: float) -> None:
        self.duals = self.duals + step * self.d_duals
        self.slacks = self.slacks + step * self.d_slacks
        self.level, self.losses = (
            self.level + step * self.d_level,
            self.losses + step * self.d_losses,
        )
        masses, z, radius = self.duals[:-1], self.duals[-1], self.form.radius
        self.price, self.law = price, masses / masses.sum()
        self.tilts = np.log(self.law) - self.log_chances
        self.entropy = float(self.law @ self.tilts)
        room = price * (radius - self.entropy)
        off = np.append(self.level - self.losses + z * self.tilts, room) - self.slacks
        # A slack can take up an error that is small beside it.
        taken = off * (np.abs(off) < 0.5 * self.slacks)
        self.slacks += taken
        off -= taken
        self.off, self.room_off = off[:-1], off[-1]
        self.mismatch, self.trespass = float(self.duals @ np.abs(off)), -room
        self.value, self.force = self.level + z * radius, price * self._sum(self.law)

    def gap(self, step: float = 0.0) -> float:
        if not step:
            return float(self.slacks @ self.duals)
        return float((self.slacks + step * self.d_slacks) @ (self.duals + step * self.d_duals))

    def linearise(self, hessian: Array) -> None:
        """Eliminate the masses, then the level and z, which centring on `ease` sets apart."""
        z, room = self.duals[-1], self.slacks[-1]
        self.ease = self.law / (z + self.slacks[:-1])
        self.total = self.ease.sum()
        self.mean_tilt = self.ease @ self.tilts / self.total
        self.centred = self.tilts - self.mean_tilt
        self.firmness = self.ease @ np.square(self.centred) + room / (self.price * z)
        self.mean = self._sum(self.ease) / self.total
        self.cross = self._sum(self.ease * self.centred)
        self.lever = (self.form.radius - self.mean_tilt) / self.firmness
        self.slope = self.mean + self.lever * self.cross
        spare = self.ease @ self.slacks[:-1] / self.total  # equal to 1 / total - z
        self.give = (spare + self.lever**2 * self.firmness) / self.price
        centre = -self.mean / self.scale
        rough = self.gap() > ROUGH * self.price and self.in_range
        ease, dtype = self._everywhere(self.ease), np.float32 if rough else float
        gram = passes.gram(self.matrix, ease, self.columns, centre, dtype)
        gram *= np.outer(self.scale, self.scale)
        hessian += self.price * (gram - np.outer(self.cross / self.firmness, self.cross))

    def aim(self, target: float, trust: float) -> tuple[Array, float]:
        self.pull = -self.slacks
        if target:
            self.pull = (
                self.pull
                + (target * self.barrier - trust * self.d_slacks * self.d_duals) / self.duals
            )
        d_law, d_level, d_z = self._moves(0.0, 0.0)
        return self.price * self._sum(d_law), d_level + self.form.radius * d_z

    def _moves(self, d_losses: Array | float, growth: float) -> tuple[Array, float, float]:
        """Return the moves of the law, the level and z, as the price grows by a share."""
        urge = self.pull[:-1] - self.off + d_losses - growth * self.slacks[:-1]
        mean = self.ease @ urge / self.total
        urge -= mean
        opening = (self.room_off - self.pull[-1]) / self.price
        opening += growth * (self.form.radius - self.entropy)
        d_z = (self.ease @ (self.centred * urge) - opening) / self.firmness
        return self.ease * (urge - d_z * self.centred), mean - self.mean_tilt * d_z, d_z

    def follow(self, dx: Array, d_price: float) -> float:
        move = np.zeros(self.matrix.shape[1])
        move[self.columns] = -dx * self.scale
        self.d_losses = passes.times(self.matrix, move)[self.possible]
        d_law, self.d_level, d_z = self._moves(self.d_losses, d_price / self.price)
        self.d_duals = np.append(self.price * d_law + d_price * self.law, d_z)
        growth = self.d_duals / self.duals
        self.d_slacks = self.pull - self.slacks * growth
        return -min(float(growth.min()), float((self.d_slacks / self.slacks).min()))

    def tangent(self) -> Linear:
        law = self.form.within_radius(self._everywhere(self.law), self.entropy)
        return Linear(*self.form.losses.total(None, law))
