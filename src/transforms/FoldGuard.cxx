#include "transforms/FoldGuard.h"

#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "kernels/Lanes.h"

namespace itk::brainwarp
{
namespace
{
using kernels::MaximumLanes;
using Offsets = std::vector<std::ptrdiff_t>;

/** What mending one cell costs, in ParallelFor's voxels of work. */
constexpr std::size_t WorkPerUnsafeCell = 200;

/** Keeps the first of each value. No two may be further apart than `spread`. */
void RemoveRepeats(Offsets & offsets, std::ptrdiff_t spread)
{
  // A table of flags whose length is the next power of two above the spread, so that the low bits tell values apart.
  thread_local std::vector<char> flags;
  const std::size_t length = std::size_t{ 2 } << std::ilogb(static_cast<double>(spread));
  flags.resize(std::max(flags.size(), length));
  const auto isSeen = [&](std::ptrdiff_t offset) -> char & { return flags[offset & (length - 1)]; };

  auto end = offsets.begin();
  for (const std::ptrdiff_t offset : offsets)
  {
    // Each is written, and only a new one is kept, as a branch here could not be predicted.
    *end = offset;
    end += isSeen(offset) == 0 ? 1 : 0;
    isSeen(offset) = 1;
  }
  offsets.erase(end, offsets.end());

  for (const std::ptrdiff_t offset : offsets)
  {
    isSeen(offset) = 0;
  }
}

/** The state of HoldBackFolds. Each slice keeps its own lists of offsets, so that slices work in parallel. */
class FoldGuard
{
public:
  FoldGuard(const Field & field, float minimumJacobian, Field & proposal)
    : m_Field(field)
    , m_Proposal(proposal)
    , m_MinimumJacobian(minimumJacobian)
    , m_Layout(field.GetLayout())
    , m_Slices(m_Layout.size[2])
    , m_UnsafeCells(m_Slices)
    , m_MovedNodes(m_Slices)
  {}

  void FindUnsafeCells(const Domain & cells)
  {
    ParallelFor(m_Slices, cells.Count(), [&](std::size_t z) {
      const Block slice{ static_cast<int>(z), { 0, m_Layout.size[1] } };
      cells.ForRowsOf(slice, [&](const Row & row) {
        PrefetchNeighbours(row, m_Proposal);
        this->CheckRun(row.offset, row.n, m_UnsafeCells[z]);
      });
    });
  }

  std::size_t CountUnsafeCells() const
  {
    std::size_t count = 0;
    for (const Offsets & cells : m_UnsafeCells)
    {
      count += cells.size();
    }
    return count;
  }

  /** Keeps only a share of the step at the nodes of the unsafe cells, and finds those that are unsafe after that. */
  void HoldBack(double keptShare)
  {
    const std::size_t work = WorkPerUnsafeCell * this->CountUnsafeCells();
    ParallelFor(m_Slices, work, [&](std::size_t z) { this->HoldBackSlice(z, keptShare); });
    ParallelFor(m_Slices, work, [&](std::size_t z) { this->RecheckSlice(z); });
  }

private:
  /** Appends those of the n cells from `offset` that are unsafe. */
  void CheckRun(std::ptrdiff_t offset, int n, Offsets & unsafe) const
  {
    thread_local std::vector<float> after;
    after.resize(kernels::RoundUp(n));
    if (kernels::JacobianBounds(RowOf(m_Proposal, offset, n), after.data()) >= m_MinimumJacobian)
    {
      return;
    }

    // A cell that was already under the minimum may at least not get worse. Few cells need their bound before the
    // step, so it is computed on demand, for one SIMD vector of them.
    std::array<float, MaximumLanes> before{};
    Span known;
    for (int i = 0; i < n; ++i)
    {
      if (after[i] >= m_MinimumJacobian)
      {
        continue;
      }
      if (i >= known.end)
      {
        known = { i, std::min(i + MaximumLanes, n) };
        kernels::JacobianBounds(RowOf(m_Field, offset + i, known.Length()), before.data());
      }
      if (after[i] < before[i - known.begin])
      {
        unsafe.push_back(offset + i);
      }
    }
  }

  /** The nodes of slice z that are corners of an unsafe cell. */
  Offsets UnsafeNodes(std::size_t z) const
  {
    Offsets nodes;
    const auto addFace = [&](std::ptrdiff_t first) {
      const std::ptrdiff_t nextRow = first + m_Layout.rowStride;
      nodes.insert(nodes.end(), { first, first + 1, nextRow, nextRow + 1 });
    };
    if (z > 0)
    {
      for (const std::ptrdiff_t cell : m_UnsafeCells[z - 1])
      {
        addFace(cell + m_Layout.sliceStride);
      }
    }
    for (const std::ptrdiff_t cell : m_UnsafeCells[z])
    {
      addFace(cell);
    }
    RemoveRepeats(nodes, m_Layout.sliceStride);
    return nodes;
  }

  void HoldBackSlice(std::size_t z, double keptShare)
  {
    m_MovedNodes[z].clear();
    for (const std::ptrdiff_t node : this->UnsafeNodes(z))
    {
      const Vector3 before = m_Field.Get(node);
      const Vector3 after = m_Proposal.Get(node);
      if (after != before)
      {
        m_Proposal.Set(node, before + keptShare * (after - before));
        m_MovedNodes[z].push_back(node);
      }
    }
  }

  /** The runs of slice z that hold a cell with a moved corner. Run k is the MaximumLanes cells from the offset
   * k MaximumLanes, which the kernel checks at the price of one. */
  Offsets DisturbedRuns(std::size_t z) const
  {
    Offsets runs;
    const auto addCellsAbout = [&](std::ptrdiff_t node) {
      for (const std::ptrdiff_t cell : { node, node - m_Layout.rowStride })
      {
        const std::ptrdiff_t run = cell / MaximumLanes;
        runs.push_back(run);
        if (cell % MaximumLanes == 0) // the cell before it along x is in another run
        {
          runs.push_back(run - 1);
        }
      }
    };
    for (const std::ptrdiff_t node : m_MovedNodes[z])
    {
      addCellsAbout(node);
    }
    if (z + 1 < m_Slices)
    {
      for (const std::ptrdiff_t node : m_MovedNodes[z + 1])
      {
        addCellsAbout(node - m_Layout.sliceStride);
      }
    }
    RemoveRepeats(runs, m_Layout.sliceStride);
    return runs;
  }

  void RecheckSlice(std::size_t z)
  {
    m_UnsafeCells[z].clear();
    for (const std::ptrdiff_t run : this->DisturbedRuns(z))
    {
      this->CheckRun(run * MaximumLanes, MaximumLanes, m_UnsafeCells[z]);
    }
  }

  const Field & m_Field;
  Field & m_Proposal;
  const float m_MinimumJacobian;
  const Layout & m_Layout;
  const std::size_t m_Slices;
  std::vector<Offsets> m_UnsafeCells;
  std::vector<Offsets> m_MovedNodes; ///< In the last HoldBack.
};
} // namespace

void HoldBackFolds(const Field & field, const Domain & cells, float minimumJacobian, Field & proposal)
{
  FoldGuard guard(field, minimumJacobian, proposal);
  guard.FindUnsafeCells(cells);
  if (guard.CountUnsafeCells() > 0)
  {
    guard.HoldBack(/*keptShare=*/0.5);
  }
  // This ends: each round takes at least one node back, and a cell with all of them back is as it was.
  while (guard.CountUnsafeCells() > 0)
  {
    guard.HoldBack(/*keptShare=*/0);
  }
}
} // namespace itk::brainwarp
