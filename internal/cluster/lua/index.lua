-- The start of ask.lua and store.lua: it reads the stream's new entries into the index.
-- The overview of remoteLevel, in remote.go, says what the index is and why it can be believed.
--
-- Keys: the stream, the index and the marks; then a copy's and a lease's for each of the calling
-- script's items; then the same two for each name that an earlier script gave as due.

local stream, index, marks = KEYS[1], KEYS[2], KEYS[3]
local server, nonce, copyPrefix, scope = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local maxMarks, items = tonumber(ARGV[5]), tonumber(ARGV[6])
local firstKey, lastKey, firstArg = 4, 3 + 2 * items, 7 -- the calling script's

-- Redis does nothing else while a script runs, so it stops reading at the first of these limits.
local MAX_ENTRIES = 1024
local MAX_DUE = 512 -- half of that, so that a script which is given so many can find as many more
local MAX_TAGS = 4096 -- as l2.MaxTags
local MAX_BYTES = 1024 * 1024
local STEP = 16 -- entries in one XRANGE, whose size is known only afterwards

local MAX_TAG_LEN = 1024 -- as l2.MaxTagLen; a host takes a longer one for a purge
local INDEX_MS = 24 * 3600 * 1000

local function digest(entry)
  return redis.sha1hex(table.concat(entry[2], '\0'))
end

-- pcall, here and below: a key of another type counts as absent.
local saved = redis.pcall('HMGET', index, 'server', 'era', 'clock', 'id', 'digest', 'done')
local era, clock = saved[2], tonumber(saved[3])
local position = saved[4] -- the ID of the entry read last
local due = {} -- names of deleted keys that this script has not declared, and so cannot remove
local done = {} -- IDs of the deletes that come after the first of those, and have been carried out

local function mark(name)
  return tonumber(redis.pcall('ZSCORE', marks, name))
end

local function beginEra()
  redis.call('UNLINK', index, marks)
  era, clock, due, done = nonce, 0, {}, {}
  redis.call('ZADD', marks, 0, era)
end

local function keepIndex()
  redis.call('PEXPIRE', index, INDEX_MS)
  redis.call('PEXPIRE', marks, INDEX_MS)
end

-- save comes last, so a script that fails half-way leaves its entries to the next.
local function save(cursor, cursorsClock)
  if saved[6] then
    redis.call('UNLINK', index) -- for the field 'done'; HDEL would be one more right to grant
  end
  redis.call('HSET', index, 'server', server, 'era', era, 'clock', cursorsClock, 'id', cursor[1], 'digest', digest(cursor))
  if #done > 0 then
    redis.call('HSET', index, 'done', table.concat(done, ' '))
  end
  keepIndex()
end

-- forgetOldMarks raises the era's own mark, which counts for every copy, over the marks that it removes.
local function forgetOldMarks()
  local excess = math.min(redis.call('ZCARD', marks) - 1 - maxMarks, 2 * MAX_TAGS)
  if excess > 0 then
    local floor = redis.call('ZRANGE', marks, excess, excess, 'WITHSCORES')[2]
    redis.call('ZREMRANGEBYSCORE', marks, '-inf', floor)
    redis.call('ZADD', marks, floor, era)
  end
end

local declared, wasDone = {}, {} -- where in KEYS each copy is; the IDs in the saved 'done'
local tagsMarked, bytesRead = 0, 0

local function delete(id, name)
  local i = declared[copyPrefix .. name]
  if not wasDone[id] then
    if not i then
      due[#due + 1] = name
      return
    end
    redis.call('UNLINK', KEYS[i], KEYS[i + 1])
  end
  if #due > 0 then
    done[#done + 1] = id
  end
end

local function purge(its, tags)
  clock = clock + 1
  if #tags == 0 or #tags > MAX_TAGS then
    tags = { '' } -- the empty tag is the whole cache
  end
  for _, tag in ipairs(tags) do
    redis.call('ZADD', marks, clock, #tag <= MAX_TAG_LEN and its .. tag or its)
  end
  tagsMarked = tagsMarked + #tags
end

-- apply voids at least what a host drops for the entry: see parseMessage.
local function apply(entry)
  local fields, m, tags = entry[2], {}, {}
  for i = 1, #fields, 2 do
    m[fields[i]] = fields[i + 1]
    if fields[i] == 'tag' then
      tags[#tags + 1] = fields[i + 1]
    end
    bytesRead = bytesRead + #fields[i] + #fields[i + 1]
  end
  local its = m.cache and #m.cache .. ':' .. m.cache .. ':'
  if m.op == 'reset' then
    beginEra()
  elseif its and m.op == 'delete' and m.key then
    delete(entry[1], its .. m.key)
  elseif its and m.op == 'purge' then
    purge(its, tags)
  end
end

-- follow applies the entries after the cursor, which is the first of those given, and reports whether
-- it came to the stream's end. The cursor moves only while nothing is due.
local function follow(entries)
  for i = firstKey, #KEYS, 2 do
    declared[KEYS[i]] = i
  end
  for id in (saved[6] or ''):gmatch('%S+') do
    wasDone[id] = true
  end
  local cursor, cursorsClock, at = entries[1], clock, 2
  for _ = 1, MAX_ENTRIES do
    if not entries[at] or #due >= MAX_DUE or tagsMarked >= MAX_TAGS or bytesRead >= MAX_BYTES then
      break
    end
    apply(entries[at])
    position = entries[at][1]
    if #due == 0 then
      cursor, cursorsClock = entries[at], clock
    end
    at = at + 1
    if at > STEP then
      entries, at = redis.call('XRANGE', stream, position, '+', 'COUNT', STEP), 2
    end
  end
  forgetOldMarks()
  save(cursor, cursorsClock)
  return not entries[at]
end

local entries = {}
if saved[1] == server and era and clock and position and mark(era) then
  entries = redis.pcall('XRANGE', stream, position, '+', 'COUNT', STEP)
end
local isAtEnd = true
if not entries[1] or entries[1][1] ~= position or digest(entries[1]) ~= saved[5] then
  local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
  if not last then
    return redis.error_reply('ERR the stream has been deleted')
  end
  beginEra()
  save(last, clock)
  position = last[1]
elseif #entries > 1 then
  isAtEnd = follow(entries)
end

local floor = math.max(mark(era), mark(scope) or 0)
local tagsChecked = 0

-- stands reports whether no purge, and none of the tags, has come since the ticket was given.
-- Each tag is written as its length, a colon and its bytes.
local function stands(ticket, tags)
  if type(ticket) ~= 'string' or not tags then
    return false
  end
  local itsEra, given = ticket:match('^(%w+):(%d+):')
  given = tonumber(given)
  if itsEra ~= era or given < floor then
    return false
  elseif given >= clock then
    return true -- no mark is later
  end
  local at = 1
  while at <= #tags do
    local length, from = tags:match('^(%d%d?%d?%d?%d?):()', at)
    if not length then
      return false
    end
    at, tagsChecked = from + length, tagsChecked + 1
    if given < (mark(scope .. tags:sub(from, at - 1)) or 0) then
      return false
    end
  end
  return true
end
