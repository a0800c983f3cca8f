#ifndef itkLocalCorrelationMetric_h
#define itkLocalCorrelationMetric_h

#include "brainwarp/core/SettingMacro.h"
#include "itkForceFieldMetric.h"

namespace itk
{
/** \class LocalCorrelationMetric
 * \brief One minus the mean squared correlation in a box around each voxel.
 *
 * It ignores bias fields, and the sign of the contrast. The derivative is exact: it counts every window that
 * a voxel is in. Windows hold only the samples that count, so what a mask hides has no effect. As they need
 * every voxel, a sampled point set is ignored.
 *
 * Call Initialize again after changing an image, a mask, the virtual domain, the samples, the fixed transform or a
 * setting. One object serves one thread at a time. ForceFieldMetric describes what these metrics share.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT LocalCorrelationMetric : public ForceFieldMetric<TFixedImage, TMovingImage>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(LocalCorrelationMetric);

  using Self = LocalCorrelationMetric;
  using Superclass = ForceFieldMetric<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(LocalCorrelationMetric, ForceFieldMetric);

  /** In voxels of the virtual domain; 2 by default. */
  brainwarpSettingMacro(Radius, unsigned int, 1, 32);

  /** Added to each window's variances, so that flat windows count as uncorrelated. It is for intensities scaled to
   * [0, 1] between their 0.1 and 99.9 percentiles; 2e-5 by default. */
  brainwarpSettingMacro(VarianceFloor, double, 1e-8, 1);

  /** Adds this times the mean squared difference, in the same sweep; 0 by default. */
  brainwarpSettingMacro(SquaredDifferenceWeight, double, 0, 1e30);

protected:
  LocalCorrelationMetric() = default;
  ~LocalCorrelationMetric() override = default;

  std::unique_ptr<brainwarp::Similarity> MakeSimilarity() const override
  {
    return brainwarp::MakeLocalCorrelation(static_cast<int>(m_Radius), m_VarianceFloor, m_SquaredDifferenceWeight);
  }

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Radius: " << m_Radius << '\n';
    os << indent << "VarianceFloor: " << m_VarianceFloor << '\n';
    os << indent << "SquaredDifferenceWeight: " << m_SquaredDifferenceWeight << '\n';
  }

private:
  unsigned int m_Radius{ 2 };
  double m_VarianceFloor{ 2e-5 };
  double m_SquaredDifferenceWeight{ 0 };
};
} // namespace itk

#endif
