package httpcache

import (
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/mlcache"
)

func (c *Cache) Pages() *mlcache.Cache[*httppage.Page] { return c.pages }
