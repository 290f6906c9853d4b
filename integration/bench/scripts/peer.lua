-- nginx's side of the benchmark: the twin of internal/loop and internal/app.
-- The timed paths use only locals and lua-resty-core's FFI calls, so that LuaJIT compiles them.
local ffi = require "ffi"
local buffer = require "string.buffer"
local lrucache = require "resty.lrucache"

local ngx, now, byte, sub, floor = ngx, ngx.now, string.byte, string.sub, math.floor
local data, events, locks = ngx.shared.data, ngx.shared.events, ngx.shared.locks
local BATCH, KINDS, KEY_SIZE, ZONE_SIZE, CACHE_SIZE, TTL, MAX_VISITED = 500, 89, 16, 100, 256, 3600, 1e6
local M = {}

-- The cache: the least that a layered cache with invalidation has to do.

local lru, seen = assert(lrucache.new(1000)), 0
local codec = buffer.new { dict = { "id", "name", "email", "active", "score", "created" } }
assert(events:set("last", seen))

local function cache_get(key, encoded)
    local last = events:get("last")
    if last ~= seen then
        seen = last
        lru:flush_all()
    end
    local value = lru:get(key)
    if value then return value, 1 end
    local deadline
    value, deadline = data:get(key)
    if not value then return nil, -1 end
    if encoded then value = codec:set(value):decode() end
    lru:set(key, value, deadline - now())
    return value, 2
end

-- The deadline travels in the entry's flags, which saves a second lookup and any parsing.
local function cache_set(key, value) return data:set(key, value, TTL, floor(now()) + TTL) end

local function send(value)
    ngx.header.content_length = #value
    ngx.print(value)
end

function M.serve(want)
    local value, level = cache_get(sub(ngx.var.uri, 5))
    if level ~= want then return ngx.exit(500) end
    send(value)
end

-- Large values are kept out of L1.
function M.serve_large()
    local value = data:get(sub(ngx.var.uri, 8))
    if not value then return ngx.exit(500) end
    send(value)
end

-- A miss takes the key's lock, looks again, and stores what the loader gives at both levels.
local loaded
function M.serve_miss()
    local key = sub(ngx.var.uri, 7)
    if cache_get(key) or not locks:add(key, true, 30) or data:get(key) then return ngx.exit(500) end
    local value = loaded
    cache_set(key, value)
    lru:set(key, value, TTL)
    locks:delete(key)
    send(value)
end

-- The data.

local function key_at(i) return string.format("key:%012d", i) end
local function owns(kind, v, size) return v ~= nil and #v == size and byte(v, 1) == 33 + kind end

local function values_of(r, size)
    local values = {}
    for kind = 0, KINDS - 1 do values[kind] = string.char(33 + kind):rep(r.spoil and size - 1 or size) end
    return values
end

local function lehmer()
    local state = 1
    return function()
        state = state * 48271 % 2147483647
        return state / 2147483647
    end
end

local function request()
    local q = ngx.req.get_uri_args()
    return { op = q.op, keys = tonumber(q.keys), from = tonumber(q.from), batches = tonumber(q.batches),
        size = tonumber(q.size), stop = tonumber(q["until"]), spoil = q.spoil == "true" }
end

function M.fill()
    local r = request()
    local cached = r.op == "l1" or r.op == "l2" or r.op == "large" or r.op == "miss"
    local values = values_of(r, r.op == "large" and r.size or cached and CACHE_SIZE or ZONE_SIZE)
    if r.op == "miss" then loaded = values[0] end
    if r.op == "incr" or r.op == "limit" or r.op == "zipf" or r.op == "miss" then return end
    for i = 0, r.keys - 1 do
        local key, kind = key_at(i), i % KINDS
        if r.op == "struct" then
            assert(cache_set(key, codec:reset():encode { id = kind, name = "user " .. key, email = key .. "@example.com",
                active = not r.spoil, score = 0.75, created = 1700000000 }:get()))
        elseif cached then
            assert(cache_set(key, values[kind]))
        else
            assert(data:set(key, values[kind]))
        end
    end
end

-- The operations. Each returns its step, which says whether the result was right.

local steps, hits = {}, 0

local function blob_step(want)
    return function(_, key, kind)
        local v, level = cache_get(key)
        return level == want and owns(kind, v, CACHE_SIZE)
    end
end

function steps.l1() return blob_step(1) end
function steps.l2() return blob_step(2) end

function steps.struct()
    return function(_, key, kind)
        local user, level = cache_get(key, true)
        return level == 2 and user.id == kind and user.active
    end
end

function steps.get()
    return function(_, key, kind) return owns(kind, (data:get(key)), ZONE_SIZE) end
end

function steps.set(r)
    local values = values_of(r, ZONE_SIZE)
    return function(_, key, kind) return (data:set(key, values[kind])) end
end

function steps.mix(r)
    local get, set = steps.get(), steps.set(r)
    return function(j, key, kind)
        if j % 2 == 1 then return get(j, key, kind) end
        return set(j, key, kind)
    end
end

function steps.incr(r)
    local delta, last = r.spoil and 0 or 1, ffi.new("double[?]", r.keys + 1)
    return function(j, key)
        local sum = data:incr(key, delta, 0)
        local grew = sum > last[j]
        last[j] = sum
        return grew
    end
end

steps.limit = require "limit"

function steps.zipf(r)
    local values, random, unique, top = values_of(r, CACHE_SIZE), lehmer(), r.keys, r.keys ^ 0.1
    return function()
        local i = floor(((top - 1) * random() + 1) ^ 10)
        if random() < 0.2 then
            unique = unique + 1
            i = unique
        end
        local key = key_at(i)
        local v = data:get(key)
        if not v then return (data:set(key, values[i % KINDS])) end
        hits = hits + 1
        return owns(i % KINDS, v, CACHE_SIZE)
    end
end

-- The timed loop.

ffi.cdef "typedef struct { long sec, nsec; } bench_time; int clock_gettime(int, bench_time *);"
local time = ffi.new "bench_time"

local function micros()
    ffi.C.clock_gettime(0, time)
    return tonumber(time.sec) * 1e6 + floor(tonumber(time.nsec) / 1e3)
end

local function prepare(r)
    local stride = (r.op == "get" or r.op == "set" or r.op == "mix") and 2654435761ULL or 1ULL
    local loop = { keys = {}, kinds = {}, n = math.min(r.keys, MAX_VISITED), next = 1, step = steps[r.op](r) }
    for j = 1, loop.n do
        local i = tonumber((r.from + j - 1) * stride % r.keys)
        loop.keys[j], loop.kinds[j] = key_at(i), i % KINDS
    end
    if r.op == "l1" or r.op == "l2" or r.op == "struct" then
        for j = 1, loop.n do loop.step(j, loop.keys[j], loop.kinds[j]) end
    end
    -- Traces recorded while filling and warming took branches that the loop will not.
    jit.flush()
    return loop
end

local loops = {}

function M.run()
    local r = request()
    loops[r.op] = loops[r.op] or prepare(r)
    local loop = loops[r.op]
    local step, keys, kinds, n, j = loop.step, loop.keys, loop.kinds, loop.n, loop.next
    local ops, wrong, start = 0, 0, micros()
    local finish = start
    hits = 0
    while ops < r.batches * BATCH or finish < r.stop do
        for _ = 1, BATCH do
            if not step(j, keys[j], kinds[j]) then wrong = wrong + 1 end
            j = j < n and j + 1 or 1
        end
        ops, finish = ops + BATCH, micros()
    end
    loop.next = j
    ngx.say(string.format("%d %d %d %d %d NaN", ops, start, finish, wrong, hits))
end

function M.pack()
    local r, random, sizes, payload, wrong = request(), lehmer(), {}, 0, 0
    for i = 1, r.keys do
        sizes[i] = r.op == "mixed" and floor(16 * 256 ^ random()) or ZONE_SIZE
        -- A full dictionary may refuse a value of another size than those it evicts. That is no wrong result.
        data:set(key_at(i), ("x"):rep(r.spoil and sizes[i] - 1 or sizes[i]))
    end
    for i = 1, r.keys do
        local v = data:get(key_at(i))
        if v and #v ~= sizes[i] then
            wrong = wrong + 1
        elseif v then
            payload = payload + KEY_SIZE + #v
        end
    end
    ngx.say(payload, " ", wrong)
end

return M
