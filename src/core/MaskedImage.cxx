#include "brainwarp/core/MaskedImage.h"

#include "core/KernelViews.h"
#include "core/Prefetch.h"
#include "kernels/Lanes.h"
#include <itkImageMaskSpatialObject.h>

namespace itk::brainwarp
{
namespace
{
/** A job without its rows, whose displacements `matrix` takes to the image's voxels. */
kernels::WarpJob JobOf(const ScalarVolume & image, const ScalarVolume & mask, const Matrix3 & matrix)
{
  kernels::WarpJob job{};
  job.shape = ShapeOf(image.GetLayout());
  job.image = image.At(0);
  job.mask = mask ? mask.At(0) : nullptr;
  for (unsigned int r = 0; r < 3; ++r)
  {
    std::copy_n(matrix[r], 3, job.matrix[r].begin());
  }
  return job;
}

double Warp(const Grid & grid,
            const ScalarVolume & image,
            const ScalarVolume & mask,
            const Placement & placement,
            const Domain & domain,
            const ScalarVolume * sampleWeight,
            ScalarVolume & values,
            ScalarVolume & weight,
            Field * gradient)
{
  const AffineMap toIndex = grid.toPhysical.Inverse();
  const AffineMap map = toIndex * placement.toPhysical;
  const std::vector<float> ones(sampleWeight == nullptr ? domain.GetLayout().rowStride : 0, 1);

  kernels::WarpJob common = JobOf(image, mask, toIndex.matrix * placement.scale);
  std::copy_n(map.matrix.get_column(0).begin(), 3, common.step.begin());
  return domain.Sum([&](const Row & row) {
    PrefetchAhead(row, placement.displacement, sampleWeight, values, weight, gradient);
    kernels::WarpJob job = common;
    std::copy_n(map(Vector3(row.x, row.y, row.z)).begin(), 3, job.start.begin());
    std::array<const float *, 3> displacement{};
    if (placement.displacement != nullptr)
    {
      displacement = placement.displacement->At(row.offset);
      job.displacement = displacement.data();
    }
    std::array<float *, 3> slopes{};
    if (gradient != nullptr)
    {
      slopes = gradient->At(row.offset);
      job.gradient = slopes.data();
    }
    job.sampleWeight = sampleWeight == nullptr ? ones.data() : sampleWeight->At(row.offset);
    job.value = values.At(row.offset);
    job.weight = weight.At(row.offset);
    return kernels::WarpRow(job, row.n);
  });
}
} // namespace

MaskedImage::MaskedImage(const Grid & grid, ScalarVolume values, ScalarVolume mask)
  : m_Grid(grid)
  , m_Values(std::move(values))
  , m_Mask(std::move(mask))
{
  this->LeaveOutNonFinite();
  this->Normalise();
}

void MaskedImage::LeaveOutNonFinite()
{
  const Domain whole = Domain::Whole(m_Grid.size);
  const auto isBad = [](float value) { return !std::isfinite(value); };
  if (whole.Sum([&](const Row & row) {
        return static_cast<double>(std::count_if(m_Values.At(row.offset), m_Values.At(row.offset + row.n), isBad));
      }) == 0)
  {
    return;
  }
  const bool masked = static_cast<bool>(m_Mask);
  m_Mask = masked ? std::move(m_Mask) : ScalarVolume(m_Grid.size);
  whole.ForEachRow([&](const Row & row) {
    for (std::ptrdiff_t i = row.offset; i < row.offset + row.n; ++i)
    {
      const bool bad = isBad(*m_Values.At(i));
      *m_Mask.At(i) = bad || (masked && *m_Mask.At(i) == 0) ? 0 : 1;
      *m_Values.At(i) = bad ? 0 : *m_Values.At(i);
    }
  });
}

void MaskedImage::Normalise()
{
  // Quantiles of a sample, so that a few hot voxels do not set the range.
  const Domain domain = m_Mask ? Domain::Support(m_Mask) : Domain::Whole(m_Grid.size);
  const int step = static_cast<int>(1 + domain.Count() / 100000);
  std::vector<float> sample;
  int i = 0;
  for (const Block & block : domain.GetBlocks())
  {
    domain.ForRowsOf(block, [&](const Row & row) {
      for (; i < row.n; i += step)
      {
        if (!m_Mask || *m_Mask.At(row.offset + i) != 0)
        {
          sample.push_back(*m_Values.At(row.offset + i));
        }
      }
      i -= row.n;
    });
  }
  if (!sample.empty())
  {
    const auto ranked = [&](std::size_t rank) {
      std::nth_element(sample.begin(), sample.begin() + static_cast<std::ptrdiff_t>(rank), sample.end());
      return double{ sample[rank] };
    };
    for (const std::size_t tail : { sample.size() / 1000, std::size_t{ 0 } })
    {
      m_Range.low = ranked(tail);
      if (const double width = ranked(sample.size() - 1 - tail) - m_Range.low; width > 0)
      {
        m_Range.width = width;
        break;
      }
    }
  }
  const auto low = static_cast<float>(m_Range.low);
  const auto scale = static_cast<float>(1 / m_Range.width);
  Domain::Whole(m_Grid.size).ForEachRow([&](const Row & row) {
    float * values = m_Values.At(row.offset);
    std::transform(values, values + row.n, values, [=](float value) { return (value - low) * scale; });
  });
}

double MaskedImage::Sample(const Placement & placement,
                           const Domain & domain,
                           const ScalarVolume * sampleWeight,
                           ScalarVolume & values,
                           ScalarVolume & weight,
                           Field * gradient) const
{
  return Warp(m_Grid, m_Values, m_Mask, placement, domain, sampleWeight, values, weight, gradient);
}

void MaskedImage::SampleAt(const AffineMap & toPhysical,
                           const float * const * points,
                           int n,
                           bool updateWeight,
                           float * weight,
                           float * values,
                           float * const * gradient) const
{
  thread_local std::vector<float> unused;
  unused.resize(std::max<std::size_t>(unused.size(), kernels::RoundUp(n)));
  const AffineMap map = m_Grid.toPhysical.Inverse() * toPhysical;
  kernels::WarpJob job = JobOf(m_Values, m_Mask, map.matrix);
  std::copy_n(map.offset.begin(), 3, job.start.begin());
  job.mask = updateWeight ? job.mask : nullptr;
  job.displacement = points;
  job.sampleWeight = weight;
  job.weight = updateWeight ? weight : unused.data();
  job.value = values;
  job.gradient = gradient;
  kernels::WarpRow(job, n);
}

template <unsigned int VDimension>
ScalarVolume MaskedImage::Rasterise(const SpatialObject<VDimension> * mask, const Grid & grid)
{
  if (mask == nullptr)
  {
    return {};
  }
  const Domain whole = Domain::Whole(grid.size);
  const auto * imageMask = dynamic_cast<const ImageMaskSpatialObject<VDimension> *>(mask);
  if (imageMask == nullptr)
  {
    ScalarVolume inside(grid.size);
    whole.ForEachRow([&](const Row & row) {
      for (int x = 0; x < row.n; ++x)
      {
        *inside.At(row.offset + x) =
          mask->IsInsideInWorldSpace(FromVector3<Point<double, VDimension>>(grid.Point(x, row.y, row.z))) ? 1 : 0;
      }
    });
    return inside;
  }

  const auto * image = imageMask->GetImage();
  if (image == nullptr || image->GetBufferPointer() == nullptr)
  {
    itkGenericExceptionMacro("The mask has no image.");
  }
  Grid maskGrid = GridOf(*image, image->GetBufferedRegion());
  AffineMap toWorld;
  toWorld.matrix.update(mask->GetObjectToWorldTransform()->GetMatrix().GetVnlMatrix().as_matrix());
  toWorld.offset = ToVector3(mask->GetObjectToWorldTransform()->GetOffset());
  maskGrid.toPhysical = toWorld * maskGrid.toPhysical;
  ScalarVolume source = ReadVolume(image->GetBufferPointer(), maskGrid.size);
  Domain::Whole(maskGrid.size).ForEachRow([&](const Row & row) {
    float * values = source.At(row.offset);
    std::transform(values, values + row.n, values, [](float value) { return std::min(value, 1.0F); });
  });
  if (maskGrid.Matches(grid))
  {
    return source;
  }
  ScalarVolume inside(grid.size);
  ScalarVolume unused(grid.size);
  Warp(maskGrid, source, source, { grid.toPhysical }, whole, nullptr, unused, inside, nullptr);
  return inside;
}

template ScalarVolume MaskedImage::Rasterise<2>(const SpatialObject<2> *, const Grid &);
template ScalarVolume MaskedImage::Rasterise<3>(const SpatialObject<3> *, const Grid &);
} // namespace itk::brainwarp
