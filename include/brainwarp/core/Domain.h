#ifndef brainwarp_Domain_h
#define brainwarp_Domain_h

#include "brainwarp/core/Field.h"
#include "brainwarp/core/Parallel.h"
#include <algorithm>
#include <vector>

namespace itk::brainwarp
{
/** The indices begin <= i < end along one axis, such as the voxels of a row. */
struct Span
{
  int begin = 0;
  int end = 0;

  bool IsEmpty() const { return end <= begin; }

  int Length() const { return end - begin; }

  /** The shortest span that holds both. */
  Span Hull(const Span & other) const
  {
    if (this->IsEmpty())
    {
      return other;
    }
    if (other.IsEmpty())
    {
      return *this;
    }
    return { std::min(begin, other.begin), std::max(end, other.end) };
  }

  /** The indices that are in both. */
  Span Intersection(const Span & other) const { return { std::max(begin, other.begin), std::min(end, other.end) }; }
};

/** A run of n voxels from (x, y, z), which is at `offset` in every ScalarVolume of the grid's size. */
struct Row
{
  int x;
  int y;
  int z;
  int n;
  std::ptrdiff_t offset;
};

/** Neighbouring rows of one slice: the unit of parallel work. */
struct Block
{
  int z;
  Span rows;
};

/** The part of a grid that is worth visiting, as one span a row. A brain fills under half of its box.
 *
 * The blocks depend on the spans alone, never on the number of threads. */
class Domain
{
public:
  Domain() = default;

  /** `spanOf(y, z)` is clipped to the size. */
  Domain(const Size3 & size, const std::function<Span(int, int)> & spanOf);

  static Domain Whole(const Size3 & size);

  /** In each row, from the first voxel that is not zero to the last. */
  static Domain Support(const ScalarVolume & volume);

  /** Grown by `before` voxels towards lower indices and `after` towards higher, along each axis. */
  Domain Dilated(int before, int after) const;

  /** Without the first `before` and last `after` voxels along each of the first `dimension` axes of the grid. */
  Domain Trimmed(int before, int after, unsigned int dimension) const;

  const Layout & GetLayout() const { return m_Layout; }
  const std::vector<Block> & GetBlocks() const { return m_Blocks; }

  /** The number of voxels. */
  std::size_t Count() const { return m_Count; }

  /** Empty outside the grid. */
  Span GetSpan(int y, int z) const
  {
    const Size3 & size = m_Layout.size;
    if (y < 0 || z < 0 || y >= size[1] || z >= size[2])
    {
      return {};
    }
    return m_Spans[y + std::size_t{ 1 } * z * size[1]];
  }

  Row GetRow(int y, int z) const
  {
    const Span span = this->GetSpan(y, z);
    return { span.begin, y, z, span.Length(), m_Layout.Offset(span.begin, y, z) };
  }

  /** Calls visit(row) for each row of a block that is not empty, in order, on this thread. */
  template <typename TVisit>
  void ForRowsOf(const Block & block, const TVisit & visit) const
  {
    for (int y = block.rows.begin; y < block.rows.end; ++y)
    {
      const Row row = this->GetRow(y, block.z);
      if (row.n > 0)
      {
        visit(row);
      }
    }
  }

  /** Calls visit(block) for each block, in parallel: for work that needs scratch space of its own. */
  template <typename TVisit>
  void ForEachBlock(const TVisit & visit) const
  {
    ParallelFor(m_Blocks.size(), m_Count, [&](std::size_t index) { visit(m_Blocks[index]); });
  }

  /** Calls visit(row) for each row that is not empty, in parallel. */
  template <typename TVisit>
  void ForEachRow(const TVisit & visit) const
  {
    this->ForEachBlock([&](const Block & block) { this->ForRowsOf(block, visit); });
  }

  /** As ForEachRow, but in order, on this thread. */
  template <typename TVisit>
  void ForEachRowInOrder(const TVisit & visit) const
  {
    for (const Block & block : m_Blocks)
    {
      this->ForRowsOf(block, visit);
    }
  }

  /** Adds up `width` sums, to which visit(row, sums) adds each row's share. The rows go in parallel, and the result
   * is the same for any number of threads. */
  template <typename TVisit>
  std::vector<double> Accumulate(std::size_t width, const TVisit & visit) const
  {
    const std::size_t groups = std::min(m_Blocks.size(), 1 + m_Count / VoxelsPerPartialSum);
    std::vector<std::vector<double>> partialSums(groups);
    ParallelFor(groups, m_Count, [&](std::size_t group) {
      const std::size_t firstBlock = group * m_Blocks.size() / groups;
      const std::size_t endBlock = (group + 1) * m_Blocks.size() / groups;
      std::vector<double> sums(width);
      for (std::size_t index = firstBlock; index < endBlock; ++index)
      {
        this->ForRowsOf(m_Blocks[index], [&](const Row & row) { visit(row, sums.data()); });
      }
      partialSums[group] = std::move(sums);
    });

    std::vector<double> total(width);
    for (const std::vector<double> & sums : partialSums)
    {
      std::transform(sums.begin(), sums.end(), total.begin(), total.begin(), std::plus<>());
    }
    return total;
  }

  /** The sum of what visit(row) returns, as in Accumulate. */
  template <typename TVisit>
  double Sum(const TVisit & visit) const
  {
    return this->Accumulate(1, [&](const Row & row, double * sum) { *sum += visit(row); })[0];
  }

private:
  /** Blocks share a partial sum in groups of about this size, so that a small domain does not pay for a histogram a
   * slice. */
  static constexpr std::size_t VoxelsPerPartialSum = 16384;

  Layout m_Layout;
  std::vector<Span> m_Spans; ///< Of every row of the grid, y fastest.
  std::vector<Block> m_Blocks;
  std::size_t m_Count = 0;
};

/** Copies voxels that lie x fastest, without padding, `step` elements apart. */
template <typename TValue>
ScalarVolume ReadVolume(const TValue * values, const Size3 & size, std::size_t step = 1)
{
  ScalarVolume volume(size);
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const TValue * from = values + step * PackedIndex(size, 0, row.y, row.z);
    float * to = volume.At(row.offset);
    for (int x = 0; x < row.n; ++x)
    {
      to[x] = static_cast<float>(from[step * x]);
    }
  });
  return volume;
}

/** The reverse of ReadVolume. */
template <typename TValue>
void WriteVolume(const ScalarVolume & volume, TValue * values, std::size_t step = 1)
{
  const Size3 & size = volume.GetLayout().size;
  Domain::Whole(size).ForEachRow([&](const Row & row) {
    const float * from = volume.At(row.offset);
    TValue * to = values + step * PackedIndex(size, 0, row.y, row.z);
    for (int x = 0; x < row.n; ++x)
    {
      to[step * x] = static_cast<TValue>(from[x]);
    }
  });
}

/** Whether no voxel is NaN or infinite. */
bool IsFinite(const ScalarVolume & volume);

/** field <- matrix field, on a domain. */
void Multiply(const Matrix3 & matrix, const Domain & domain, Field & field);

/** Sets the field to zero in `outer`, except where `inner` is. */
void ClearOutside(const Domain & inner, const Domain & outer, Field & field);
} // namespace itk::brainwarp

#endif
