#ifndef brainwarp_Prefetch_h
#define brainwarp_Prefetch_h

#include "brainwarp/core/Domain.h"
#include <hwy/cache_control.h>

namespace itk::brainwarp
{
/** Asks for the run of n voxels a little further on, for a loop that is about to work on the one at `offset`.
 *
 * Rows of a domain are a few cache lines long, with gaps between them, and a kernel walks a dozen volumes at once.
 * The processor's own prefetcher loses track, and without this the kernels mostly wait for memory. */
inline void PrefetchAhead(std::ptrdiff_t offset, int n, const ScalarVolume & volume)
{
  constexpr int RowsAhead = 2;
  const Layout & layout = volume.GetLayout();
  const std::ptrdiff_t begin = offset + RowsAhead * layout.rowStride;
  const std::ptrdiff_t end = std::min(begin + n + FloatsPerCacheLine, layout.sliceStride * layout.size[2]);
  for (std::ptrdiff_t at = begin; at < end; at += FloatsPerCacheLine)
  {
    hwy::Prefetch(volume.At(at));
  }
}

inline void PrefetchAhead(std::ptrdiff_t offset, int n, const Field & field)
{
  for (const ScalarVolume & volume : field.components)
  {
    PrefetchAhead(offset, n, volume);
  }
}

/** For an optional volume or field, which may be null. */
template <typename TVolumes>
void PrefetchAhead(std::ptrdiff_t offset, int n, const TVolumes * volumes)
{
  if (volumes != nullptr)
  {
    PrefetchAhead(offset, n, *volumes);
  }
}

/** For all the volumes and fields that a kernel is about to use on a row. */
template <typename... TVolumes>
void PrefetchAhead(const Row & row, const TVolumes &... volumes)
{
  (PrefetchAhead(row.offset, row.n, volumes), ...);
}

/** For a kernel that also reads the next row and slice. */
inline void PrefetchNeighbours(const Row & row, const Field & field)
{
  const Layout & layout = field.GetLayout();
  PrefetchAhead(row.offset + layout.rowStride, row.n, field);
  PrefetchAhead(row.offset + layout.rowStride + layout.sliceStride, row.n, field);
}
} // namespace itk::brainwarp

#endif
