#include "transforms/StampRenderer.h"

#include "kernels/Stamps.h"

namespace itk::brainwarp
{
namespace
{
/** A voxel lies under several stamps, so it counts as this many of ParallelFor's voxels of work. */
constexpr std::size_t WorkPerVoxel = 4;

/** Squared physical distance as a function of an offset (x, y, z) in voxels, with its squares completed:
 *
 *   through z^2 + across v^2 + along (u - slant v)^2,  where u = x - driftX z and v = y - driftY z.
 *
 * So a ball cuts each slice in an ellipse, whose centre drifts from one slice to the next if the grid is sheared. */
struct DistanceForm
{
  explicit DistanceForm(const Grid & grid)
  {
    const Matrix3 form = grid.toPhysical.matrix.transpose() * grid.toPhysical.matrix;
    along = form(0, 0);
    slant = -form(0, 1) / along;
    across = form(1, 1) - along * slant * slant;
    const double xByZ = -form(0, 2) / along; // at a constant y
    driftY = -(form(1, 2) - along * slant * xByZ) / across;
    driftX = xByZ + slant * driftY;
    through = form(2, 2) - along * xByZ * xByZ - across * driftY * driftY;
  }

  double along;
  double slant;
  double across;
  double driftX;
  double driftY;
  double through;
};

/** A stamp is one function on one slice. */
class StampRenderer : public Renderer
{
public:
  StampRenderer(const RadialBasis & basis, const Grid & grid)
    : m_Dimension(grid.dimension)
    , m_Distance(grid)
    , m_FunctionsOfSlice(grid.size[2])
  {
    std::copy(basis.GetCubic().begin(), basis.GetCubic().end(), m_Cubic.begin());
    const AffineMap toIndex = grid.toPhysical.Inverse();
    const auto firstSliceBeyond = [&](double z) {
      return static_cast<int>(std::clamp<double>(z + 1, 0, grid.size[2]));
    };
    for (const RadialBasis::Level & level : basis.GetLevels())
    {
      const double reachSlices = level.support / std::sqrt(m_Distance.through);
      for (const Vector3 & centre : level.centres)
      {
        const Vector3 index = toIndex(centre);
        const Span slices{ firstSliceBeyond(index[2] - reachSlices), firstSliceBeyond(index[2] + reachSlices) };
        for (int z = slices.begin; z < slices.end; ++z)
        {
          m_FunctionsOfSlice[z].push_back(m_Functions.size());
        }
        m_Functions.push_back({ index, 1 / (level.support * level.support) });
      }
    }
  }

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    ClearOutside(/*inner=*/Domain(), domain, displacement);
    this->ForEachStamp(domain, [&](int z, std::size_t k, const kernels::Stamp & stamp) {
      const std::size_t function = m_FunctionsOfSlice[z][k];
      std::array<float, 3> coefficients{};
      std::copy_n(parameters + function * m_Dimension, m_Dimension, coefficients.begin());
      const auto slices = displacement.At(domain.GetLayout().Offset(0, 0, z));
      kernels::AddStamp(stamp, coefficients, slices.data());
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    // Slices share functions, so each stamp's share is kept apart, and they are added in order afterwards.
    std::vector<std::vector<std::array<float, 3>>> shares;
    for (const auto & functions : m_FunctionsOfSlice)
    {
      shares.emplace_back(functions.size());
    }
    this->ForEachStamp(domain, [&](int z, std::size_t k, const kernels::Stamp & stamp) {
      const auto slices = force.At(domain.GetLayout().Offset(0, 0, z));
      shares[z][k] = kernels::ReadStamp(stamp, slices.data());
    });

    for (std::size_t z = 0; z < shares.size(); ++z)
    {
      for (std::size_t k = 0; k < shares[z].size(); ++k)
      {
        const std::size_t function = m_FunctionsOfSlice[z][k];
        for (unsigned int c = 0; c < m_Dimension; ++c)
        {
          gradient[function * m_Dimension + c] += shares[z][k][c];
        }
      }
    }
  }

private:
  struct Function
  {
    Vector3 centre; ///< In voxels.
    double scale;   ///< One over the support squared.
  };

  /** The shape of a function on slice z; the caller says which voxels to visit. */
  kernels::Stamp StampOf(const Function & function, int z) const
  {
    const double dz = z - function.centre[2];
    kernels::Stamp stamp{};
    stamp.cubic = m_Cubic;
    stamp.floor = static_cast<float>(function.scale * m_Distance.through * dz * dz);
    stamp.across = static_cast<float>(function.scale * m_Distance.across);
    stamp.along = static_cast<float>(function.scale * m_Distance.along);
    stamp.slant = static_cast<float>(m_Distance.slant);
    stamp.centreX = static_cast<float>(function.centre[0] + m_Distance.driftX * dz);
    stamp.centreY = static_cast<float>(function.centre[1] + m_Distance.driftY * dz);
    return stamp;
  }

  /** Slices go in parallel. visit(z, k, stamp) is for the k-th function that reaches slice z. */
  template <typename TVisit>
  void ForEachStamp(const Domain & domain, const TVisit & visit) const
  {
    const Layout & layout = domain.GetLayout();
    ParallelFor(m_FunctionsOfSlice.size(), WorkPerVoxel * domain.Count(), [&](std::size_t slice) {
      const int z = static_cast<int>(slice);
      std::vector<int> spans;
      bool isEmpty = true;
      for (int y = 0; y < layout.size[1]; ++y)
      {
        const Span span = domain.GetSpan(y, z);
        spans.insert(spans.end(), { span.begin, span.end });
        isEmpty = isEmpty && span.IsEmpty();
      }
      if (isEmpty)
      {
        return;
      }

      const std::vector<std::size_t> & functions = m_FunctionsOfSlice[z];
      for (std::size_t k = 0; k < functions.size(); ++k)
      {
        kernels::Stamp stamp = this->StampOf(m_Functions[functions[k]], z);
        stamp.rows = layout.size[1];
        stamp.spans = spans.data();
        stamp.rowStride = layout.rowStride;
        visit(z, k, stamp);
      }
    });
  }

  unsigned int m_Dimension;
  DistanceForm m_Distance;
  std::array<float, 4> m_Cubic{};
  std::vector<Function> m_Functions;
  std::vector<std::vector<std::size_t>> m_FunctionsOfSlice; ///< The indices of those that reach each slice.
};
} // namespace

std::unique_ptr<Renderer> MakeStampRenderer(const RadialBasis & basis, const Grid & grid)
{
  return std::make_unique<StampRenderer>(basis, grid);
}
} // namespace itk::brainwarp
