"""These compiled loops solve Hughes's model on a mesh, by Godunov's scheme (cell transmission).

People who are bound for one exit form a group k. With the density ρ of all groups together,

    ∂ρₖ/∂t + div(ρₖ v(ρ) eₖ) = arrivals − departures,
    eₖ = −∇φₖ / |∇φₖ|,    |∇φₖ| = 1 / v(ρ) + b / v(0),

so that φₖ is the time to the exit, as the crowd stands now. The loops share one file, since the
cache of compiled code notices changes only in a function's own.
"""

import math
from typing import NamedTuple

from imfg.faces import Indices
from imfg.grid import Array, Mask
from imfg.kernels.jit import entry, kernel

OUTSIDE, GONE = -1, -2  # the places of a marker before and after its trip
_SETTLED = -2  # the place in the heap of a piece whose time is final; before it is reached, -1
_NEWS = 0.01  # routes are chosen anew once a metre's time has changed by this share, on average
_CRAWL = 0.01  # of the free speed; it keeps the time to cross a jam finite
_BLUR = 0.5  # the neighbours' share in that time; this one cancels a checkerboard
_NOBODY = 1e-12  # people
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over [0, 1)


class Links(NamedTuple):
    """These are a mesh's arrays of the same names."""

    first: Indices
    head: Indices
    opposite: Indices
    width: Array
    distance: Array
    door: Indices


class Heap(NamedTuple):
    """A binary heap orders the pieces by their times."""

    pieces: Indices
    place: Indices


class Rules(NamedTuple):
    """These stay as they are throughout a run."""

    dt: float
    spacing: float  # between the densities of the three tables, which run from 0 to the jam
    speed: Array
    demand: Array  # the flow that a metre of crowd can send: the most at this density or below
    supply: Array  # the flow that it can take: the most at this density or above
    critical: float  # the density at which the flow is largest
    area: Array
    boost: Array  # of each piece: the factor on its flows
    detour: Array  # of each piece: b / v(0)
    door_flow: Array  # the most people that each door passes in a second
    exit_time: Array  # (group, piece): φ in the group's exit, and infinite elsewhere


class Entrances(NamedTuple):
    """People wait outside an entrance, which has some pieces, until they find room in them."""

    group: Indices
    first: Indices  # entrance i has `pieces[first[i] : first[i + 1]]`
    pieces: Indices
    waiting: Array
    admitted: Array


class Markers(NamedTuple):
    """A marker drifts with the crowd to time one trip. They are in order of arrival."""

    weight: float  # the people who arrive with each
    arrival: Array
    entrance: Indices
    turn: Array  # it enters when its entrance has admitted so many people
    start: Indices
    place: Indices
    progress: Array  # it moves on when this reaches 1
    draw: Array
    departure: Array
    window: Indices  # the first that has not left, and the first that has not arrived


class Crowd(NamedTuple):
    """This is the state, with room for what a step works out."""

    people: Array  # (group, piece)
    heading: Array  # (group, link): the cosine between e and the link, or 0 if it is negative
    is_stale: Mask  # of each group's heading
    actual: Array  # the time that a metre takes in each piece
    slowness: Array  # as it was judged when routes were last chosen
    total: Array  # people in each piece
    demand: Array
    supply: Array
    pace: Array  # the share of a piece's people who cross a metre of face in a step
    wanted: Array  # people who would take each link
    granted: Array  # the share of those who may
    inflow: Array
    through_door: Array
    change: Array
    time: Array  # φ of the group that was routed last


class Tally(NamedTuple):
    """These sums grow with every step."""

    crossed: Array  # people who took each link
    source: Array  # arrivals less departures in each piece
    queue_time: Array  # of each piece: the time for which its density was above the critical one


@kernel
def _rise(heap: Heap, time: Array, piece: int, place: int) -> None:
    while place and time[piece] < time[heap.pieces[(place - 1) // 2]]:
        parent = heap.pieces[(place - 1) // 2]
        heap.pieces[place] = parent
        heap.place[parent] = place
        place = (place - 1) // 2
    heap.pieces[place] = piece
    heap.place[piece] = place


@kernel
def _pop(heap: Heap, time: Array, size: int) -> int:
    """The earliest piece leaves the heap, which then has this size."""
    earliest = heap.pieces[0]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and time[heap.pieces[child + 1]] < time[heap.pieces[child]]:
            child += 1
        heap.pieces[place] = heap.pieces[child]
        heap.place[heap.pieces[place]] = place
        place = child
    _rise(heap, time, heap.pieces[size], place)
    heap.place[earliest] = _SETTLED
    return earliest


@kernel
def _upwind_time(links: Links, heap: Heap, time: Array, slowness: float, piece: int) -> float:
    """The time t solves Σ ((t − tⱼ) / distanceⱼ)² = slowness², over the settled neighbours j."""
    weight = mean = square = 0.0
    base = math.nan  # the times are counted from one of them, which keeps their digits
    for link in range(links.first[piece], links.first[piece + 1]):
        if heap.place[links.head[link]] == _SETTLED:
            if math.isnan(base):
                base = time[links.head[link]]
            own = 1 / links.distance[link] ** 2
            later = time[links.head[link]] - base
            weight += own
            mean += own * later
            square += own * later**2
    return base + (mean + math.sqrt(max(mean**2 - weight * (square - slowness**2), 0.0))) / weight


@entry
def march(links: Links, heap: Heap, slowness: Array, exit_time: Array, time: Array) -> None:
    """The fast marching method solves |∇time| = slowness, from where `exit_time` is finite."""
    size = 0
    for piece in range(len(time)):
        time[piece] = exit_time[piece]
        heap.place[piece] = -1
        if time[piece] < math.inf:
            _rise(heap, time, piece, size)
            size += 1
    while size:
        size -= 1
        settled = _pop(heap, time, size)
        for link in range(links.first[settled], links.first[settled + 1]):
            piece = links.head[link]
            if heap.place[piece] == _SETTLED or exit_time[piece] < math.inf:
                continue
            time[piece] = _upwind_time(links, heap, time, slowness[piece], piece)
            if heap.place[piece] < 0:
                heap.place[piece] = size
                size += 1
            _rise(heap, time, piece, heap.place[piece])


@kernel
def _choose_routes(links: Links, heap: Heap, rules: Rules, crowd: Crowd, group: int) -> None:
    march(links, heap, crowd.slowness, rules.exit_time[group], crowd.time)
    heading = crowd.heading[group]
    for piece in range(len(crowd.time)):
        is_on_way = crowd.time[piece] < rules.exit_time[group, piece]
        for link in range(links.first[piece], links.first[piece + 1]):
            gain = crowd.time[piece] - crowd.time[links.head[link]] if is_on_way else 0.0
            heading[link] = max(gain, 0.0) / (links.distance[link] * crowd.slowness[piece])
    crowd.is_stale[group] = False


@kernel
def _look_up(table: Array, place: float) -> float:
    low = min(int(place), len(table) - 2)
    return table[low] + min(place - low, 1.0) * (table[low + 1] - table[low])


@kernel
def _read_densities(rules: Rules, crowd: Crowd) -> None:
    """Each piece gets its demand, its supply and the time that a metre takes in it."""
    free = rules.speed[0]
    for piece in range(len(crowd.total)):
        density = crowd.total[piece] / rules.area[piece]
        place = density / rules.spacing
        boost = rules.boost[piece]
        crowd.demand[piece] = min(free * density, boost * _look_up(rules.demand, place))
        crowd.supply[piece] = boost * _look_up(rules.supply, place)
        eager = crowd.demand[piece] / density if density > _NOBODY else free
        crowd.pace[piece] = eager * rules.dt / rules.area[piece]
        speed = min(max(boost * _look_up(rules.speed, place), _CRAWL * free), free)
        crowd.actual[piece] = 1 / speed + rules.detour[piece]


@kernel
def _perceive(links: Links, crowd: Crowd) -> None:
    """People judge a piece together with its neighbours, or they would dash from lane to lane.

    The routes go stale if that judgement has changed.
    """
    news = everyone = 0.0
    for piece in range(len(crowd.total)):
        own = crowd.actual[piece]
        perimeter = 1e-12
        difference = 0.0
        for link in range(links.first[piece], links.first[piece + 1]):
            perimeter += links.width[link]
            difference += links.width[link] * (crowd.actual[links.head[link]] - own)
        judged = own + _BLUR * difference / perimeter
        people = crowd.total[piece] + _NOBODY
        news += people * abs(judged - crowd.slowness[piece]) / judged
        everyone += people
        crowd.change[piece] = judged
    if news > _NEWS * everyone:
        for piece in range(len(crowd.total)):
            crowd.slowness[piece] = crowd.change[piece]
        crowd.is_stale[:] = True


@kernel
def _shares_leaving(links: Links, crowd: Crowd, group: int, piece: int) -> float:
    """Times its heading and width, this is the share of a group that would take a link.

    The shares add up to at most 1, which matters only in a sliver of a cell.
    """
    across = 0.0
    for link in range(links.first[piece], links.first[piece + 1]):
        across += crowd.heading[group, link] * links.width[link]
    return min(crowd.pace[piece], 1 / across)


@kernel
def _want(links: Links, heap: Heap, rules: Rules, crowd: Crowd) -> None:
    crowd.wanted[:] = 0.0
    for group in range(len(crowd.people)):
        for piece in range(len(crowd.total)):
            if crowd.people[group, piece] < _NOBODY:
                continue
            if crowd.is_stale[group]:
                _choose_routes(links, heap, rules, crowd, group)
            eager = crowd.people[group, piece] * _shares_leaving(links, crowd, group, piece)
            for link in range(links.first[piece], links.first[piece + 1]):
                crowd.wanted[link] += eager * crowd.heading[group, link] * links.width[link]


@kernel
def _grant(links: Links, rules: Rules, crowd: Crowd) -> None:
    """A face passes min(demand, supply), a piece fills up to the jam, and a door to its capacity.

    People who meet head on may always change places, so that two crowds cannot lock.
    """
    jam = rules.spacing * (len(rules.speed) - 1)
    crowd.inflow[:] = 0.0
    crowd.through_door[:] = 0.0
    for piece in range(len(crowd.total)):
        for link in range(links.first[piece], links.first[piece + 1]):
            supply = crowd.supply[links.head[link]]
            is_short = supply < crowd.demand[piece]
            crowd.granted[link] = supply / crowd.demand[piece] if is_short else 1.0
            crowd.inflow[links.head[link]] += crowd.granted[link] * crowd.wanted[link]
    for link in range(len(links.head)):
        wanted = crowd.wanted[link]
        if wanted == 0:
            continue
        head = links.head[link]
        room = max(jam * rules.area[head] - crowd.total[head], 0.0)
        if crowd.inflow[head] > room:
            crowd.granted[link] *= room / crowd.inflow[head]
        swapping = min(crowd.wanted[links.opposite[link]] / wanted, 1.0)
        crowd.granted[link] = max(crowd.granted[link], swapping)
        if links.door[link] >= 0:
            crowd.through_door[links.door[link]] += crowd.granted[link] * wanted
    for link in range(len(links.head)):
        door = links.door[link]
        if door >= 0 and crowd.through_door[door] > rules.door_flow[door] * rules.dt:
            crowd.granted[link] *= rules.door_flow[door] * rules.dt / crowd.through_door[door]


@kernel
def _move(links: Links, rules: Rules, crowd: Crowd, tally: Tally) -> float:
    """People take their links, and this many reach their exits."""
    departed = 0.0
    crowd.total[:] = 0.0
    for group in range(len(crowd.people)):
        people = crowd.people[group]
        crowd.change[:] = 0.0
        for piece in range(len(people)):
            if people[piece] < _NOBODY:
                continue
            eager = people[piece] * _shares_leaving(links, crowd, group, piece)
            for link in range(links.first[piece], links.first[piece + 1]):
                moved = eager * crowd.heading[group, link] * links.width[link] * crowd.granted[link]
                crowd.change[piece] -= moved
                crowd.change[links.head[link]] += moved
                tally.crossed[link] += moved
        for piece in range(len(people)):
            people[piece] = max(people[piece] + crowd.change[piece], 0.0)
            if people[piece] and rules.exit_time[group, piece] < math.inf:
                departed += people[piece]
                tally.source[piece] -= people[piece]
                people[piece] = 0.0
            crowd.total[piece] += people[piece]
    return departed


@kernel
def _admit(rules: Rules, entrances: Entrances, crowd: Crowd, tally: Tally) -> None:
    """Those who wait step in where the density is below the critical one, so no queue holds."""
    for entrance in range(len(entrances.group)):
        if not entrances.waiting[entrance]:
            continue
        pieces = entrances.pieces[entrances.first[entrance] : entrances.first[entrance + 1]]
        room = 0.0
        for piece in pieces:
            room += max(rules.critical * rules.area[piece] - crowd.total[piece], 0.0)
        admitted = min(entrances.waiting[entrance], room)
        if not admitted:
            continue
        entrances.waiting[entrance] -= admitted
        entrances.admitted[entrance] += admitted
        for piece in pieces:
            own_room = max(rules.critical * rules.area[piece] - crowd.total[piece], 0.0)
            entering = admitted * own_room / room
            crowd.people[entrances.group[entrance], piece] += entering
            crowd.total[piece] += entering
            tally.source[piece] += entering


@kernel
def _drift(links: Links, crowd: Crowd, markers: Markers, marker: int, group: int) -> None:
    """A marker stays in a piece for its people's mean time, and leaves by one of their links."""
    piece = markers.place[marker]
    own = range(links.first[piece], links.first[piece + 1])
    across = 0.0
    for link in own:
        across += crowd.heading[group, link] * links.width[link] * crowd.granted[link]
    markers.progress[marker] += across * _shares_leaving(links, crowd, group, piece)
    if markers.progress[marker] < 1 or not across:
        return
    markers.progress[marker] -= 1
    markers.draw[marker] = (markers.draw[marker] + _GOLDEN) % 1
    across *= markers.draw[marker]
    for link in own:
        across -= crowd.heading[group, link] * links.width[link] * crowd.granted[link]
        if across < 0:
            markers.place[marker] = links.head[link]
            return


@kernel
def _follow(
    links: Links, rules: Rules, entrances: Entrances, crowd: Crowd, markers: Markers, now: float
) -> None:
    for marker in range(markers.window[0], markers.window[1]):
        entrance = markers.entrance[marker]
        group = entrances.group[entrance]
        if markers.place[marker] == OUTSIDE and entrances.admitted[entrance] > markers.turn[marker]:
            markers.place[marker] = markers.start[marker]
        if markers.place[marker] >= 0:
            _drift(links, crowd, markers, marker, group)
            if rules.exit_time[group, markers.place[marker]] < math.inf:
                markers.place[marker] = GONE
                markers.departure[marker] = now + rules.dt
        if markers.place[marker] == GONE and marker == markers.window[0]:
            markers.window[0] += 1


@entry
def advance(
    links: Links,
    heap: Heap,
    rules: Rules,
    entrances: Entrances,
    crowd: Crowd,
    markers: Markers,
    tally: Tally,
    start: float,
    departed: Array,
) -> None:
    """The crowd takes a step for each entry of `departed`, which counts who leaves in it."""
    for step in range(len(departed)):
        now = start + step * rules.dt
        for marker in range(markers.window[1], len(markers.arrival)):
            if markers.arrival[marker] > now + rules.dt / 2:
                break
            entrances.waiting[markers.entrance[marker]] += markers.weight
            markers.window[1] += 1
        _admit(rules, entrances, crowd, tally)
        _read_densities(rules, crowd)
        _perceive(links, crowd)
        _want(links, heap, rules, crowd)
        _grant(links, rules, crowd)
        _follow(links, rules, entrances, crowd, markers, now)
        departed[step] = _move(links, rules, crowd, tally)
        for piece in range(len(crowd.total)):
            if crowd.total[piece] > rules.critical * rules.area[piece]:
                tally.queue_time[piece] += rules.dt
